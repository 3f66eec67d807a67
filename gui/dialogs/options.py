"""One beamformer's options."""

from collections.abc import Callable

from pydantic.fields import FieldInfo
from PySide6.QtWidgets import QWidget

from gui.dialogs.forms import FieldsForm, FormDialog
from gui.widgets import plain_label
from testbench.beamformers import BeamformerSpec

_COMMON = {
    "memory": FieldInfo(
        default=None, description="Snapshots remembered, if not the same as the others."
    ),
    "label": FieldInfo(default=None, description="Its name in the window."),
}


class OptionsDialog(FormDialog):
    def __init__(
        self, parent: QWidget, spec: BeamformerSpec, use: Callable[[BeamformerSpec], None]
    ) -> None:
        """`use` may refuse the new options."""
        super().__init__(parent, f"Options of {spec.title}", "Apply")
        self._spec, self._use = spec, use
        kind = spec.load()
        given = spec.options | ({"label": spec.label} if spec.label else {})
        self.form = FieldsForm(kind.Options.model_fields | _COMMON, given)
        self.body.addWidget(
            plain_label(
                f"{kind.summary}. Rest the mouse on an option to see what it does.", wrap=True
            )
        )
        self.body.addLayout(self.form)
        self.setMinimumWidth(400)

    def apply(self) -> None:
        kept = {
            key: value for key, value in self._spec.options.items() if key not in self.form.editors
        }
        self._use(BeamformerSpec.checked({"name": self._spec.name} | kept | self.form.values()))
        self.accept()
