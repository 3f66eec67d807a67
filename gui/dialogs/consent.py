"""Ask before running the Python code that a bench file names."""

from collections.abc import Callable
from dataclasses import replace

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMessageBox, QWidget

from testbench.config.bench import Bench


class CodeQuestion(QMessageBox):
    """`then` is given the bench to open, unless the user cancels."""

    def __init__(self, parent: QWidget, bench: Bench, then: Callable[[Bench], None]) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Run this code?")
        self.setIcon(QMessageBox.Icon.Warning)
        self.setTextFormat(Qt.TextFormat.PlainText)
        places = "\n".join(bench.code)
        self.setText(
            f"{bench.file} names a beamformer in Python code:\n\n{places}\n\n"
            "That code can do anything that you can. Run it only if you trust whoever wrote it."
        )
        self.run = self.addButton("Run it", QMessageBox.ButtonRole.DestructiveRole)
        self.skip = self.addButton("Open without it", QMessageBox.ButtonRole.AcceptRole)
        self.addButton(QMessageBox.StandardButton.Cancel)
        self.setDefaultButton(self.skip)
        self.run.clicked.connect(lambda: then(replace(bench, code=())))
        self.skip.clicked.connect(lambda: then(bench.without_code()))
