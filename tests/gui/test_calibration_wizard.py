import numpy as np
import pytest
from PySide6.QtWidgets import QWizard

import testbench
from drivers.emulator import load_scenario
from drivers.emulator.catalog import SCENARIOS
from gui.dialogs.wizard import Wizard

NEXT, FINISH, CANCEL = (
    QWizard.WizardButton.NextButton,
    QWizard.WizardButton.FinishButton,
    QWizard.WizardButton.CancelButton,
)


@pytest.fixture
def wizard(user, monkeypatch):
    """On the lab array, with short captures."""
    monkeypatch.setattr("testbench.viewing.guided.usual_snapshots", lambda info, live: 8192)
    monkeypatch.setattr("testbench.viewing.guided.usual_survey", lambda info: 4096)

    def start(source="emulator:lab"):
        user.open(source)
        user.press("Ctrl+K")
        return user.dialog(Wizard)

    return start


@pytest.mark.slow
def test_a_whole_session_from_the_check_to_the_report(user, wizard):
    steps = wizard()
    check, plan, capture, result, source_off, _ = steps.pages
    user.click(steps.button(NEXT))
    assert "No fault" in check.report.toPlainText()
    user.type(plan.angles_edit, "50, 200")
    user.click(steps.button(NEXT))
    assert "out of range" in plan.problem.text()
    user.type(plan.angles_edit, "60,5 90,5")
    user.click(steps.button(NEXT))
    assert "point for decimals" in plan.problem.text()
    user.type(plan.angles_edit, "45, 75, 105, 135")
    user.click(steps.button(NEXT))
    for number, angle in enumerate((45, 75, 105, 135)):
        user.wait_until(lambda angle=angle: f"at {angle}°" in capture.instruction.text())
        user.wait_until(lambda: all(view.frame and view.frame.levels for view in capture.views))
        assert not steps.button(NEXT).isEnabled() and len(steps.progress.captures) == number
        first = user.wait_for(lambda frame, angle=angle: frame.markers[0].angle_deg == angle)
        steady = [
            user.wait_for(
                lambda frame, wait=wait, first=first: frame.time > first.time + wait
            ).levels
            for wait in (0.2, 0.4)
        ]
        assert np.cos(np.radians(steady[0].phase_deg - steady[1].phase_deg)).min() > 0.9
        user.wait_until(lambda: steps.focusWidget() is capture.capture_button)
        user.click(capture.capture_button)
    user.click(capture.undo_button)
    assert "at 135°" in capture.instruction.text()
    user.click(capture.capture_button)
    user.click(steps.button(NEXT))
    assert "Verdict: good" in result.instruction.text() and result.table.topLevelItemCount() == 8
    user.click(steps.button(NEXT))
    user.click(steps.button(NEXT))
    user.click(steps.button(QWizard.WizardButton.BackButton))
    user.click(source_off.capture_button)
    user.wait_until(lambda: steps.progress.source_off)
    user.click(steps.button(NEXT))
    user.click(steps.button(FINISH))

    user.wait_for(lambda frame: frame.hop.sinr_method == "on-off")
    user.wait_for_sinr(lambda db: 19.5 < db < 22)
    assert [each.name for each in user.frame.markers] == ["beacon", "jammer"]
    assert testbench.load_calibration("calibration.json") == user.frame.hop.settings.in_force
    assert "Verdict: good" in (user.folder / "calibration.html").read_text()


def test_faults_and_a_bad_pilot_are_shown_and_cancelling_restores_the_scene(user, wizard):
    text = (SCENARIOS / "lab.toml").read_text()
    (user.folder / "hot.toml").write_text(text.replace("full_scale_db = 50", "full_scale_db = 25"))
    steps = wizard(user.folder / "hot.toml")
    check, _, capture, *_ = steps.pages
    user.click(steps.button(NEXT))
    assert "clips" in check.report.toPlainText()
    user.click(steps.button(NEXT))
    user.click(capture.capture_button)
    user.wait_until(lambda: "clipped" in capture.problem.text())
    assert not steps.button(NEXT).isEnabled()
    user.click(capture.capture_button)
    user.click(steps.button(CANCEL))
    assert user.controller.engine.session.source.scenario.sources == load_scenario("lab").sources
    assert not list(user.folder.glob("*.json"))
