"""Remember what was typed into a dialog, for the next time that it is opened."""

import json
from contextlib import suppress

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QCheckBox, QComboBox, QDialog, QLineEdit, QListWidget, QWidget

_PROPERTIES: dict[type[QWidget], str] = {
    QComboBox: "currentText",
    QLineEdit: "text",
    QCheckBox: "checked",
    QListWidget: "currentRow",
}


def keep_fields(dialog: QDialog, part: QWidget, memory: QSettings, name: str) -> None:
    """Fill in the fields within `part`, and store them when `dialog` closes in any way."""
    fields: list[tuple[QWidget, str]] = [
        (each, key) for kind, key in _PROPERTIES.items() for each in part.findChildren(kind)
    ]
    with suppress(ValueError, TypeError):
        if len(values := json.loads(str(memory.value(f"fields/{name}")))) == len(fields):
            for (field, key), value in zip(fields, values, strict=True):
                field.setProperty(key, value)

    def store() -> None:
        memory.setValue(f"fields/{name}", json.dumps([each.property(key) for each, key in fields]))

    dialog.finished.connect(store)
