from pathlib import Path

import pytest
from PySide6.QtWidgets import QMessageBox

from gui.dialogs.consent import CodeQuestion


@pytest.mark.parametrize(
    ("answer", "titles"), [("run", ["B", "mvdr"]), ("skip", ["mvdr"]), ("cancel", None)]
)
def test_the_window_asks_before_it_runs_a_bench_files_code(user, answer, titles):
    Path("m.py").write_text(
        'import testbench\nopen("ran", "w").close()\nclass B(testbench.BEAMFORMERS["das"]): pass\n'
    )
    Path("b.toml").write_text('source = "emulator:demo"\nbeamformers = ["m.py:B", "mvdr"]\n')
    user.drop(user.folder / "b.toml")
    question = user.dialog(CodeQuestion)
    assert "m.py" in question.text()
    assert not Path("ran").exists()
    cancel = question.button(QMessageBox.StandardButton.Cancel)
    user.click({"run": question.run, "skip": question.skip, "cancel": cancel}[answer])
    if titles:
        user.wait_for(lambda frame: list(frame.hop.beams) == titles)
    else:
        assert (user.controller.engine, user.controller.is_opening) == (None, False)
    assert Path("ran").exists() == (answer == "run")
