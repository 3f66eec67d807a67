"""The main window: its menus, its keys and its modes."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt, Signal
from PySide6.QtGui import QAction, QCloseEvent, QDragEnterEvent, QDropEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QDialog, QMainWindow, QMenu, QMessageBox, QToolBar

from gui.controller import Controller
from gui.dialogs.result_pages import calibration_wizard
from gui.files import Files
from gui.panels.status import Banner, StatusBar
from gui.panels.transport import TransportBar
from gui.tasks import Collector
from gui.theme import THEMES, Look
from gui.views.steering import HINT
from gui.widgets import configured
from gui.workspace import Workspace
from testbench.settings import Settings
from testbench.viewing.frames import LEVELS
from testbench.viewing.shows import SHOWS, Show

_LAYOUT_VERSION = 1
_USUAL_SIZE = QSize(1440, 860)
_FRAME_SIZE = QSize(8, 48)  # room for the title bar
_STAGE_PIXELS_PER_SCALE = 520
_NUDGE_DEG = 0.5
WELCOME = "Open a source with Ctrl+D, drop a file here, or pick a scene from the Scenarios menu."


class MainWindow(QMainWindow):
    closing = Signal()
    """While the last frame is still on show."""
    closed = Signal()

    def __init__(self, memory: QSettings) -> None:
        """`memory` keeps the layout, the theme and the recent sources."""
        super().__init__()
        self._memory = memory
        self._collector = Collector(self)
        self._off_stage: tuple[QByteArray, Qt.WindowState] | None = None
        self.look = Look()
        self.controller = controller = Controller(self)
        controller.settings_changed.connect(self._follow_settings)  # first: it deals the colours
        self.workspace = Workspace(self, self.look, controller)
        self.files = Files(self, controller, memory)
        self.banner = Banner(self.look, controller)
        self.transport = TransportBar(self.look, controller)
        self.status = StatusBar(self.look, controller)
        self.commands: dict[str, QAction] = {}
        self._tools = configured(QToolBar("Toolbar"), objectName="tools", movable=False)
        self._build_menus()

        self.addToolBar(self._tools)
        self.addToolBarBreak()
        self.addToolBar(self.banner)
        self.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.transport)
        self.setStatusBar(self.status)
        self.setAcceptDrops(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        controller.opened.connect(self._follow_source)
        controller.opened.connect(self._collector.collect_all_soon)
        controller.ticked.connect(self._follow_recording)

        self.resize((self.screen().availableSize() - _FRAME_SIZE).boundedTo(_USUAL_SIZE))
        self.restoreGeometry(_stored_bytes(memory, "geometry"))
        self.workspace.arrange()
        self._has_own_layout = self.restoreState(_stored_bytes(memory, "layout"), _LAYOUT_VERSION)
        self.set_theme(str(memory.value("theme", "dark")))
        self.transport.reset()
        self._follow_source()
        self.banner.show_message("caption", WELCOME)
        self.setFocus()

    def play(self, show: Show) -> None:
        self.controller.open(
            show.bench, show.title, lambda: self.banner.show_message("caption", show.point)
        )

    def set_theme(self, name: str) -> None:
        self.look.theme = THEMES.get(name, self.look.theme)
        QApplication.setPalette(self.look.theme.palette())
        self.setStyleSheet(self.look.theme.style_sheet())
        self.commands["Light theme"].setChecked(self.look.theme.name == "light")
        self._restyle()

    def set_on_stage(self, on: bool) -> None:
        """Full screen, with large type and only the views that an audience needs."""
        if on == (self._off_stage is not None):
            return
        self.commands["Full screen"].setChecked(on)
        self.look.scale = (
            max(1.4, self.screen().size().height() / _STAGE_PIXELS_PER_SCALE) if on else 1.0
        )
        self.workspace.show_titles(not on)
        self.menuBar().setVisible(not on)
        self.status.setVisible(not on)
        if self._off_stage is None:
            self._off_stage = self.saveState(_LAYOUT_VERSION), self.windowState()
            self._tools.hide()
            self.workspace.arrange_for_stage()
            self.showFullScreen()
            self.workspace.share_stage()
        else:
            (layout, state), self._off_stage = self._off_stage, None
            self.setWindowState(state)
            self.restoreState(layout, _LAYOUT_VERSION)
            self.transport.setVisible(
                bool(self.controller.engine and self.controller.engine.playback)
            )
        self._restyle()

    def calibrate(self) -> None:
        if (engine := self.controller.engine) is not None:
            wizard = calibration_wizard(self, self.look, self.controller, engine)
            self.workspace.extra_needs = frozenset({LEVELS})
            wizard.finished.connect(lambda _: setattr(self.workspace, "extra_needs", frozenset()))
            wizard.open()

    def showEvent(self, event: object) -> None:
        if not self._has_own_layout:  # sizes can be dealt only once the window has its own
            self._has_own_layout = True
            self.workspace.share_space()

    def resizeEvent(self, event: object) -> None:
        if self._off_stage is not None:
            self.workspace.share_stage()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.files.open_files(
            [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        )

    def closeEvent(self, event: QCloseEvent) -> None:
        self.closing.emit()
        for dialog in self.findChildren(QDialog):
            dialog.reject()
        self.set_on_stage(False)
        self._memory.setValue("geometry", self.saveGeometry())
        self._memory.setValue("layout", self.saveState(_LAYOUT_VERSION))
        self._memory.setValue("theme", self.look.theme.name)
        self.hide()  # a source that is still opening has to be waited for
        self.controller.close()
        self._collector.stop()
        event.accept()
        self.closed.emit()

    def _build_menus(self) -> None:
        files, bar = self.files, self.menuBar()
        menu = bar.addMenu("&File")
        self._add(
            menu,
            "Open a source…",
            "Ctrl+D",
            "The emulator, a device or a file",
            files.choose_source,
            tool="Source…",
        )
        self._add(
            menu,
            "Open a file…",
            "Ctrl+O",
            "A recording, a bench file, or samples to import",
            files.choose_file,
            tool="Open…",
        )
        self.recent_menu = menu.addMenu("Recent")
        self.recent_menu.aboutToShow.connect(lambda: files.fill_recent(self.recent_menu))
        menu.addSeparator()
        self._add(
            menu,
            "Record",
            "Ctrl+R",
            "Start or stop recording the raw samples",
            files.toggle_recording,
            tool="Record",
            checkable=True,
        )
        self._add(menu, "Save the set-up…", "Ctrl+S", "As a bench file", files.save_bench)
        self._add(menu, "Save a picture…", "Ctrl+P", "Of the whole window", files.save_picture)
        self._add(menu, "Save the plotted data…", "Ctrl+E", "As CSV", files.save_data)
        menu.addSeparator()
        self._add(menu, "Quit", "Ctrl+Q", "End any recording cleanly, and close", self.close)

        menu = bar.addMenu("&Array")
        self._add(
            menu,
            "Calibrate…",
            "Ctrl+K",
            "Step by step, against a pilot",
            self.calibrate,
            tool="Calibrate…",
        )
        self._add(
            menu, "Load a calibration…", "Ctrl+L", "From its JSON file", files.choose_calibration
        )
        beams = self.workspace.beams
        self._add(menu, "Calibration on or off", "C", "", beams.calibrated_box.click)
        menu.addSeparator()
        self._add(menu, "Freeze the weights", "F", "", beams.frozen_box.click)
        self._add(menu, "Look left", "Left", "", lambda: self._nudge(-_NUDGE_DEG))
        self._add(menu, "Look right", "Right", "", lambda: self._nudge(_NUDGE_DEG))
        menu.addSeparator()
        self._add(
            menu,
            "Inject a recording…",
            "",
            "Add another capture from this array, in a loop",
            files.choose_injection,
        )
        self._add(
            menu,
            "Stop injecting",
            "",
            "",
            lambda: self.controller.change(inject=(), inject_recording=None),
        )

        menu = bar.addMenu("&Replay")
        self._add(menu, "Play or pause", "Space", "", self.transport.toggle)
        self._add(menu, "Step back", ",", "", lambda: self.transport.step(-1))
        self._add(menu, "Step on", ".", "", lambda: self.transport.step(1))

        menu = bar.addMenu("&Scenarios")
        for number, show in enumerate(SHOWS, 1):
            self._add(
                menu, show.title, f"Ctrl+{number}", show.point, lambda show=show: self.play(show)
            )

        menu = bar.addMenu("&View")
        menu.addActions([dock.toggleViewAction() for dock in self.workspace.docks.values()])
        self._add(
            menu, "Default layout", "", "Put every view back in its place", self.workspace.arrange
        )
        menu.addSeparator()
        self._add(menu, "Light theme", "Ctrl+T", "", self._switch_theme, checkable=True)
        self._add(
            menu,
            "Full screen",
            "F11",
            "Large type, for an audience",
            lambda: self.set_on_stage(self._off_stage is None),
            tool="Full screen",
            checkable=True,
        )
        self._add(None, "Leave full screen", "Esc", "", lambda: self.set_on_stage(False))
        self._add(bar.addMenu("&Help"), "Keys and mouse", "F1", "", self._show_keys)

    def _add(
        self,
        menu: QMenu | None,
        name: str,
        keys: str,
        tip: str,
        do: Callable[..., object],
        tool: str = "",
        checkable: bool = False,
    ) -> None:
        self.commands[name] = action = QAction(
            name, self, checkable=checkable, iconText=tool or name
        )
        action.setShortcut(QKeySequence(keys))
        action.setToolTip((tip or name) + f" ({keys})" * bool(keys))
        action.triggered.connect(lambda: do())
        self.addAction(action)  # so that its keys work while the menus are hidden
        if menu is not None:
            menu.addAction(action)
            menu.setToolTipsVisible(True)
        if tool:
            self._tools.addAction(action)

    def _show_keys(self) -> None:
        keys = [
            f"{action.shortcut().toString()}\t{name}"
            for name, action in self.commands.items()
            if not action.shortcut().isEmpty()
        ]
        box = configured(
            QMessageBox(self),
            windowTitle="Keys and mouse",
            text="\n".join([*keys, "", f"On the beampattern: {HINT}"]),
        )
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.open()

    def _nudge(self, step_deg: float) -> None:
        if (frame := self.controller.frame) and (engine := self.controller.engine):
            self.controller.change(
                look_deg=frame.array.folded(engine.session.settings.look_deg + step_deg)
            )

    def _switch_theme(self) -> None:
        self.set_theme("light" if self.look.theme.name == "dark" else "dark")

    def _restyle(self) -> None:
        self.workspace.restyle()
        self.banner.restyle()

    def _follow_settings(self, settings: Settings) -> None:
        self.look.assign(spec.title for spec in settings.beamformers)

    def _follow_source(self) -> None:
        engine = self.controller.engine
        name = engine and (
            Path(engine.bench.source).name if engine.playback else engine.bench.source
        )
        self.setWindowTitle(f"{name} — array-testbench" if name else "array-testbench")
        for command in (
            "Save the set-up…",
            "Save the plotted data…",
            "Calibrate…",
            "Load a calibration…",
            "Inject a recording…",
            "Stop injecting",
        ):
            self.commands[command].setEnabled(engine is not None)
        for command in ("Play or pause", "Step back", "Step on"):
            self.commands[command].setEnabled(bool(engine and engine.playback))
        self._follow_recording()

    def _follow_recording(self) -> None:
        engine, record = self.controller.engine, self.commands["Record"]
        record.setChecked(bool(engine and engine.session.acquisition.tape))
        record.setEnabled(
            record.isChecked() or bool(engine and engine.running and not engine.playback)
        )
        record.setIconText("Stop recording" if record.isChecked() else "Record")


def _stored_bytes(memory: QSettings, key: str) -> QByteArray:
    stored = memory.value(key)
    return stored if isinstance(stored, QByteArray) else QByteArray()
