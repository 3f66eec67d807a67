import pytest

from drivers.emulator import Emulator
from drivers.virtual import VirtualDevice, Wire
from gui.dialogs.source import SourceDialog
from tests.signals import jammer, scenario, wanted


@pytest.fixture
def board():
    source = Emulator(scenario(wanted(90, 15), jammer(50, 25), elements=4, sample_rate_hz=16_000))
    with VirtualDevice(source, Wire(kind="serial", port=0)) as device:
        yield device


def connect(user, address):
    user.press("Ctrl+D")
    dialog = user.dialog(SourceDialog)
    user.click(dialog.kinds.viewport(), dialog.kinds.visualItemRect(dialog.kinds.item(2)).center())
    user.click(dialog.ok_button)
    assert "Port is empty" in dialog.problem.text()
    user.type(dialog.pages["Serial board"].place_box.lineEdit(), address)
    user.choose(dialog.array.shape_box, "Line: spacing in wavelengths")
    user.click(dialog.ok_button)


def test_an_unplugged_device_is_a_banner_and_then_a_gap(user, board):
    connect(user, board.address)
    user.wait_for_sinr(lambda db: db > 17)
    assert user.frame.hop.sinr_method == "model"
    board.unplug()
    user.wait_until(lambda: user.window.banner.kind == "waiting")
    user.type(user.workspace.beams.look_box, "91", enter=True)  # the window still works
    board.plug()
    user.wait_for(lambda frame: frame.hop.settings.look_deg == 91)
    user.wait_until(lambda: user.window.status.fields["lost"].text() != "Lost 0")
    user.wait_until(lambda: user.window.banner.kind != "waiting")


def test_a_device_that_stays_away_ends_with_its_remedy(user, board):
    connect(user, board.address + ("&" if "?" in board.address else "?") + "reconnect_s=0.3")
    user.wait_for(lambda frame: True)
    board.unplug()
    user.wait_until(lambda: user.window.banner.kind == "fault")
    assert "127.0.0.1" in user.banner and "Traceback" not in user.banner
    user.type(user.workspace.beams.look_box, "91", enter=True)
    board.plug()
    user.click(user.window.banner.reconnect_button)
    user.wait_for(lambda frame: frame.hop.settings.look_deg == 91)
    assert not user.banner
