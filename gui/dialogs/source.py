"""Choose the emulator, a device or a file, and describe the array."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal
from urllib.parse import quote

from pydantic.fields import FieldInfo
from PySide6.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QListWidget,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from drivers.audio.options import AudioOptions
from drivers.audio.presets import PRESETS
from drivers.emulator import load_scenario, scenario_names
from drivers.iio.source import IioOptions
from drivers.kraken.options import KrakenOptions
from drivers.listing import LocalDevice, list_devices
from drivers.serial.options import SerialOptions
from drivers.soapy.settings import SoapyOptions
from drivers.support.errors import InputError
from drivers.support.models import Model
from drivers.zmq.source import ZmqOptions
from gui.dialogs.forms import ArrayForm, FieldsForm, FormDialog, path_row
from gui.tasks import Task
from gui.widgets import ask_to_open, configured, plain_label
from testbench.stream.description import Description


@dataclass(frozen=True)
class _Device:
    prefix: str
    place: str
    example: str
    about: str
    options: type[Model]
    labels: dict[str, str]


_RADIO = {
    "carrier_hz": "Tune to (Hz)",
    "sample_rate_hz": "Sample rate (Hz)",
    "gain_db": "Gain (dB)",
}
_DEVICES = {
    "Serial board": _Device(
        "serial:", "Port", "COM3 or /dev/ttyACM0",
        "cobs is this program's own frame; text is Arduino's Serial Plotter; "
        "binary and framed are SerialPlot's.",
        SerialOptions, {"format": "Format", "baud": "Baud rate", "channels": "Channels"},
    ),
    "KrakenSDR": _Device(
        "kraken://", "Host", "its name or address",
        "Heimdall must be running with out_data_iface_type = eth.",
        KrakenOptions, {"carrier_hz": "Tune to (Hz)", "gain_db": "Gain (dB)"},
    ),
    "Pluto, FMCOMMS": _Device(
        "iio:", "URI", "ip:192.0.2.1 or usb:1.4.5",
        "What is left empty stays as the board has it.",
        IioOptions, _RADIO,
    ),
    "USRP and others": _Device(
        "soapy:", "Arguments", "driver=uhd,addr=192.0.2.2",
        "Any radio that has a SoapySDR module.",
        SoapyOptions, _RADIO,
    ),
    "GNU Radio": _Device(
        "zmq:", "Endpoint", "tcp://127.0.0.1:5555",
        "A ZeroMQ PUSH or PUB sink, fed with one vector for each snapshot.",
        ZmqOptions, {"channels": "Channels", "type": "Number type"},
    ),
    "Sound card": _Device(
        "audio:", "Device", "its name or number",
        "A preset supplies the microphones' positions. With no carrier, all the band is used.",
        AudioOptions, {"preset": "Preset", "channels": "Channels", "select": "Use channels"},
    ),
}  # fmt: skip


_AS_LISTS = {"preset": FieldInfo(annotation=Literal[tuple(PRESETS)], default=None)}  # type: ignore[arg-type]


class _Page(QWidget):
    """One kind of source."""

    def __init__(self, about: str) -> None:
        super().__init__()
        self.about = plain_label(about, wrap=True)
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)

    def finish_layout(self, form: QFormLayout) -> None:
        self._layout.addLayout(form)
        self._layout.addWidget(self.about)
        self._layout.addStretch()

    def address(self) -> str:
        raise NotImplementedError


class _EmulatorPage(_Page):
    def __init__(self) -> None:
        super().__init__("")
        self.name_box = QComboBox()
        self.name_box.addItems(scenario_names())
        self.name_box.currentTextChanged.connect(self._describe)
        self.name_box.setCurrentText("demo")
        form = QFormLayout()
        form.addRow("Scenario", self.name_box)
        self.finish_layout(form)

    def address(self) -> str:
        return f"emulator:{self.name_box.currentText()}"

    def _describe(self, name: str) -> None:
        self.about.setText(
            f"{load_scenario(name).description}. A scenario of your own opens as a file."
        )


class _FilePage(_Page):
    def __init__(self) -> None:
        super().__init__(
            "A recording, a bench file or a scenario. Other programs' files are imported first."
        )
        self.edit = QLineEdit()
        form = QFormLayout()
        form.addRow("File", path_row(self.edit, lambda: ask_to_open(self, "Open", "All files (*)")))
        self.finish_layout(form)

    def address(self) -> str:
        if not (name := self.edit.text().strip()):
            raise InputError("Choose a file.")
        return name


class _DevicePage(_Page):
    def __init__(self, device: _Device) -> None:
        super().__init__(device.about)
        self.device = device
        self.place_box = QComboBox(editable=True)
        self.place_box.setMinimumContentsLength(20)
        self.place_box.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        if (edit := self.place_box.lineEdit()) is not None:
            edit.setPlaceholderText(device.example)
        fields = device.options.model_fields
        shown = {key: _AS_LISTS.get(key, fields[key]) for key in device.labels}
        self.form = FieldsForm(shown, {}, device.labels)
        self.form.insertRow(0, device.place, self.place_box)
        others = ", ".join(key for key in fields if key not in device.labels)
        self.more_edit = configured(
            QLineEdit(), placeholderText="key=value&key=value", toolTip=f"<qt>{others}</qt>"
        )
        self.form.addRow("More options", self.more_edit)
        self.finish_layout(self.form)

    def address(self) -> str:
        place, _, own = (
            self.place_box.currentText().strip().removeprefix(self.device.prefix).partition("?")
        )
        if not place:
            raise InputError(f"{self.device.place} is empty. Give {self.device.example}.")
        options = [f"{key}={quote(value, ',')}" for key, value in self.form.values().items()]
        query = "&".join(filter(None, (own, *options, self.more_edit.text().strip())))
        return self.device.prefix + place + f"?{query}" * bool(query)


class SourceDialog(FormDialog):
    def __init__(self, parent: QWidget, use: Callable[[str, Description], None]) -> None:
        super().__init__(parent, "Open a source", "Open")
        self._use = use
        self._devices = [_DevicePage(device) for device in _DEVICES.values()]
        self.pages: dict[str, _Page] = {"Emulator": _EmulatorPage(), "File": _FilePage()}
        self.pages |= dict(zip(_DEVICES, self._devices, strict=True))
        self.kinds = configured(QListWidget(), spacing=2)
        self.kinds.addItems(list(self.pages))
        self.kinds.setFixedWidth(self.kinds.sizeHintForColumn(0) + 32)
        stack = QStackedWidget()
        for page in self.pages.values():
            stack.addWidget(page)
        self.kinds.currentRowChanged.connect(stack.setCurrentIndex)
        self.kinds.setCurrentRow(0)
        self.array = ArrayForm()
        self.array.setEnabled(False)  # an emulator knows its own
        self.kinds.currentRowChanged.connect(lambda row: self.array.setEnabled(row > 0))

        right = QVBoxLayout()
        right.addWidget(stack)
        right.addWidget(self.array)
        both = QHBoxLayout()
        both.addWidget(self.kinds)
        both.addLayout(right, 1)
        self.body.addLayout(both)
        self.setMinimumWidth(620)
        Task(self, lambda _: list_devices(), self._offer, lambda error: None)

    def apply(self) -> None:
        description = self.array.description() if self.array.isEnabled() else Description()
        self._use(self.pages[self.kinds.currentItem().text()].address(), description)
        self.accept()

    def _offer(self, found: list[LocalDevice]) -> None:
        for page in self._devices:
            typed, prefix = page.place_box.currentText(), page.device.prefix
            page.place_box.addItems(
                [
                    each.address.removeprefix(prefix)
                    for each in found
                    if each.address.startswith(prefix)
                ]
            )
            if typed:
                page.place_box.setCurrentText(typed)


class DescribeDialog(FormDialog):
    """Asks for what a source does not say about its array."""

    def __init__(self, parent: QWidget, why: str, use: Callable[[Description], None]) -> None:
        super().__init__(parent, "Describe the array", "Open")
        self._use = use
        self.array = ArrayForm()
        self.body.addWidget(self.array)
        self.problem.show_problem(why)
        self.setMinimumWidth(460)

    def apply(self) -> None:
        self._use(self.array.description())
        self.accept()
