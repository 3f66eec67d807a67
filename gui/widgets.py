"""Small pieces that several parts of the window use."""

import html
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QLocale, Qt
from PySide6.QtGui import QFont, QKeyEvent
from PySide6.QtWidgets import QDoubleSpinBox, QFileDialog, QLabel, QPushButton, QWidget

_Widget = TypeVar("_Widget", bound=QWidget)


def configured(widget: _Widget, **properties: object) -> _Widget:
    """`widget` with these Qt properties. Constructors take them too, but their stubs do not."""
    for name, value in properties.items():
        # By its setter: `setProperty` cannot take an enumeration in PySide6 6.8.
        getattr(widget, f"set{name[0].upper()}{name[1:]}")(value)
    return widget


def plain_label(text: str = "", wrap: bool = False) -> QLabel:
    """A label that never takes a user's text for markup."""
    label = QLabel(text, textFormat=Qt.TextFormat.PlainText)
    label.setWordWrap(wrap)
    return label


def plain_tip(text: str) -> str:
    """A tooltip that shows `text` as it is, and wraps."""
    return f"<qt>{html.escape(text).replace(chr(10), '<br>')}</qt>"


def button(text: str, tip: str, clicked: Callable[[], object]) -> QPushButton:
    made = configured(QPushButton(text), toolTip=tip, autoDefault=False)
    made.clicked.connect(lambda: clicked())
    return made


class _NumberBox(QDoubleSpinBox):
    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.text() == ",":  # a decimal comma, which Qt would drop
            event = QKeyEvent(event.type(), Qt.Key.Key_Period, event.modifiers(), ".")
        super().keyPressEvent(event)
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.window().setFocus()  # give the keys back to the window's commands


def number_box(low: float, high: float, suffix: str, tip: str, step: float = 1.0) -> QDoubleSpinBox:
    """It reports a typed value when the typing ends, not at each key."""
    box = _NumberBox(decimals=1, minimum=low, maximum=high, suffix=suffix, singleStep=step)
    return configured(box, toolTip=tip, keyboardTracking=False, locale=QLocale.c())


def show_value(box: QDoubleSpinBox, value: float) -> None:
    """Follow a change made elsewhere, silently, and not while the user is typing."""
    if not box.lineEdit().isModified() or not box.hasFocus():
        box.blockSignals(True)
        if round(value, box.decimals()) != box.value():
            box.setValue(value)
        box.blockSignals(False)


def scaled_font(base: QFont, factor: float, bold: bool = False) -> QFont:
    font = QFont(base)
    font.setPointSizeF(max(base.pointSizeF(), 1) * factor)
    font.setBold(bold)
    return font


def with_prefix(value: float, unit: str) -> str:
    """`with_prefix(2.4e6, "S/s")` is `2.4 MS/s`."""
    for size, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= 0.9995 * size:
            return f"{value / size:.3g} {prefix}{unit}"
    return f"{value:.3g} {unit}"


def ask_to_open(parent: QWidget, title: str, kinds: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, "", f"{kinds};;All files (*)")
    return Path(name) if name else None


def ask_to_save(parent: QWidget, title: str, suggested: str | Path, kinds: str) -> Path | None:
    """The dialog itself asks before it lets an existing file be chosen."""
    dialog = QFileDialog(parent, title, str(suggested), kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(Path(suggested).suffix.lstrip("."))
    chosen = dialog.selectedFiles() if dialog.exec() else []
    dialog.deleteLater()
    return Path(chosen[0]) if chosen else None


def frequency_unit(rate_hz: float | None) -> tuple[float, str]:
    """For an axis that spans this rate."""
    units = {1e6: "MHz", 1e3: "kHz", 1.0: "Hz"} if rate_hz else {1.0: "cycles per snapshot"}
    size = next((size for size in units if (rate_hz or 1) >= 2 * size), 1.0)
    return size, units[size]
