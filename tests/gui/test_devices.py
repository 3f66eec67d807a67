import select
import socket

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


@pytest.mark.slow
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
    user.wait_until(lambda: "disconnected" not in user.banner and "Reconnecting" not in user.banner)


@pytest.mark.slow
def test_a_device_that_stays_away_ends_with_its_remedy(user, board):
    connect(user, board.address + ("&" if "?" in board.address else "?") + "reconnect_s=0.3")
    user.wait_for(lambda frame: True)
    user.press_and_name("Ctrl+R", "take.h5")
    user.wait_until(lambda: "Recording" in user.window.status.fields["recording"].text())
    board.unplug()
    user.wait_until(lambda: user.window.banner.kind == "fault")
    assert "127.0.0.1" in user.banner and "Traceback" not in user.banner
    user.type(user.workspace.beams.look_box, "91", enter=True)
    board.plug()
    user.click(user.window.banner.reconnect_button)
    user.wait_for(lambda frame: frame.hop.settings.look_deg == 91)
    assert "goes on in" in user.banner and "take-2.h5" in user.banner
    user.wait_until(lambda: user.controller.engine.status().recorded_bytes)

    user.press("Ctrl+D")  # and the dialog still holds what was typed
    dialog = user.dialog(SourceDialog)
    assert board.address in "serial:" + dialog.pages[
        "Serial board"
    ].place_box.currentText().removeprefix("serial:")
    assert (dialog.kinds.currentRow(), dialog.array.shape_box.currentIndex()) == (2, 1)


def test_the_bench_panel_tunes_a_radio_and_sets_its_channels_and_outputs(user):
    wire = Wire(kind="kraken", frame_snapshots=512)
    source = Emulator(scenario(wanted(90, 15), jammer(50, 25), elements=4, sample_rate_hz=16_000))
    with VirtualDevice(source, wire) as radio, socket.socket(type=socket.SOCK_DGRAM) as shifters:
        shifters.bind(("127.0.0.1", 0))
        shifters.setblocking(False)
        (user.folder / "b.toml").write_text(
            f'source = "{radio.address}"\n[array]\nspacing_wavelengths = 0.5'
        )
        user.open("b.toml")
        user.workspace.docks["Bench"].raise_()
        typed = {
            "carrier_hz": "433.92e6",
            "channels_off": "2",
            "phase_bits": 6,
            "weights_to": f"udp://127.0.0.1:{shifters.getsockname()[1]}",
        }
        for key, text in typed.items():
            user.type(user.workspace.bench.edits[key], text, enter=True)
        user.wait_until(lambda: user.controller.engine.session.info.carrier_hz == 433.92e6)
        weights = (
            user.wait_for(lambda frame: frame.hop.settings.phase_bits).hop.beams["das"].weights
        )
        assert (weights != 0).tolist() == [True, True, False, True]
        user.wait_until(lambda: select.select([shifters], [], [], 0)[0])
        user.type(user.workspace.bench.edits["channels_off"], "9", enter=True)
        assert "0 to 3" in user.banner and "--" not in user.banner
