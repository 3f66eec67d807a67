"""The `iio:` driver, through the real libiio, against `serve --as iio`."""

import ctypes
import signal
import subprocess
import sys

import numpy as np
import pytest

import testbench
from drivers.iio.context import explicit_uri, load_iio, open_context
from drivers.registry import open_device
from drivers.samples import as_numbers
from drivers.virtual import Faults
from tests.drivers.radios import iio_board, twelve_bits
from tests.drivers.rig import events, gaps, joined, notes, read_until, take, wait_for

outside = pytest.mark.outside
SAMPLES = twelve_bits(50_000)


def are_runs_of(samples, blocks):
    """Whether each block is a stretch of `samples`, and follows the last unless it says not."""
    rows, end = {row.tobytes(): number for number, row in enumerate(samples)}, None
    for block in blocks:
        start = rows[block.samples[0].tobytes()]
        expected = samples.take(range(start, start + len(block)), axis=0, mode="wrap")
        if not np.array_equal(block.samples, expected) or not (
            block.unknown_gap or end in (None, start)
        ):
            return False
        end = (start + len(block)) % len(samples)
    return True


@pytest.mark.parametrize("uri", ["", "ip:", "ip::30431", "usb:", "pluto", "ip:a b/c"])
def test_an_address_that_would_make_libiio_search_is_refused(uri):
    with pytest.raises(testbench.InputError, match="names no board"):
        explicit_uri(uri)


def test_a_missing_library_gives_the_line_that_installs_it(monkeypatch, tmp_path):
    (tmp_path / "iio.py").write_text("raise AttributeError('undefined symbol')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "iio", raising=False)
    with pytest.raises(testbench.DeviceError, match="apt install libiio0"):
        load_iio()


@outside
def test_libiios_own_tools_read_the_stand_in():
    with iio_board(SAMPLES[:, :2].copy()) as board:
        uri = board.address.removeprefix("iio:")
        info = subprocess.run(["iio_info", "-u", uri], capture_output=True, text=True, timeout=20)
        read = ["iio_readdev", "-u", uri, "-b", "1000", "-s", "3000", "cf-ad9361-lpc"]
        data = subprocess.check_output(read, timeout=20)
    assert "ad9361-phy" in info.stdout and "le:S12/16" in info.stdout and "ERROR" not in info.stderr
    # As on the chip, the second receiver is inverted until it is told otherwise.
    heard = np.frombuffer(data, "<i2").astype("f4").view("c8").reshape(-1, 2)
    assert np.array_equal(heard * [1, -1], as_numbers(SAMPLES[:3000, :2]))


@outside
def test_both_chips_are_set_and_are_synchronised_as_libad9361_does_it():
    def sync_writes(board):
        written = board.transport.model.written
        return [each for each in written if each[0][-1] in ("ensm_mode", "multichip_sync")]

    with iio_board(SAMPLES) as board:
        with open_device(f"{board.address}?carrier_hz=915e6&gain_db=20") as source:
            assert (source.info.carrier_hz, source.info.gains_db) == (915e6, (20,) * 4)
        values, ours = board.transport.model.values, sync_writes(board)
        assert values["ad9361-phy-B", "OUTPUT", "altvoltage0", "frequency"] == "915000000"
        assert {v for key, v in values.items() if key[-1] == "gain_control_mode"} == {"manual"}
        board.transport.model.written.clear()
        context = open_context(board.address.removeprefix("iio:"), "")
        assert (
            ctypes.CDLL("libad9361.so.0").ad9361_fmcomms5_multichip_sync(context._context, 0) == 0
        )
        assert ours == sync_writes(board) != []


@outside
def test_overflows_and_an_unplug_are_gaps_and_the_rest_is_bit_for_bit():
    with iio_board(SAMPLES, Faults(drop=0.1)) as board, open_device(board.address) as source:
        blocks = read_until(source, lambda blocks: len(gaps(blocks)) > 2)
        board.unplug()
        wait_for(lambda: source.status)
        board.plug()
        blocks += read_until(source, lambda blocks: "disconnected" in notes(blocks))
    assert set(gaps(blocks)) == {None} and "overflowed" in notes(blocks)
    assert are_runs_of(SAMPLES, blocks)


@outside
@pytest.mark.parametrize(("channels", "is_void"), [(2, False), (4, True)])
def test_a_retune_is_recorded_and_voids_a_calibration_of_two_chips(tmp_path, channels, is_void):
    pilot = np.random.default_rng(0).normal(size=(999, channels + 1, 2)) @ [1, 1j]
    calibration = testbench.calibrate(pilot[:, 1:] + 30 * pilot[:, :1], None, None)
    with iio_board(SAMPLES[:, :channels].copy()) as board:
        source = testbench.open_source(board.address, spacing_m=0.06)
        with testbench.Session(source, calibration=calibration, beamformers=["das"]) as session:
            session.record(tmp_path / "x.h5")
            hops = []
            for hop in session:
                hops.append(hop)
                if len(hops) == 1:
                    with pytest.raises(testbench.DeviceError, match="70000000 to 6000000000"):
                        session.tune(carrier_hz=9e9)
                    session.tune(carrier_hz=2.41e9, gain_db=30)
                if session.info.carrier_hz == 2.41e9:
                    session.stop()
    assert (hops[-1].settings.calibration is None) == is_void
    assert any("void" in each for each in session.take_notices()) == is_void
    with testbench.open_recording(tmp_path / "x.h5") as recording:
        (retune,) = events(list(recording.blocks()), "retune")
    assert (retune["carrier_hz"], retune["gains_db"]) == (2.41e9, [30] * channels)
    with testbench.Session(testbench.open_source(tmp_path / "x.h5")) as replay:
        assert (list(replay)[-1].settings.calibration is None) == is_void


@outside
@pytest.mark.parametrize(
    ("options", "words"), [("gain_db=99", "-3 to 71"), ("channels=4", "2 channels")]
)
def test_a_refused_setting_is_named(options, words):
    with iio_board(SAMPLES[:, :2].copy()) as board:
        with pytest.raises(testbench.DeviceError, match=words):
            open_device(f"{board.address}?{options}")
        with open_device(board.address) as source:
            assert len(joined(take(source, 1)))


def test_a_radio_does_not_transmit_unless_it_is_told_where_and_how_strongly(cli):
    assert cli("play", "emulator:radio", "--to", "iio:ip:127.0.0.1:1?gain_db=-40").refused(
        "frequency"
    )
    assert cli(
        "run", "emulator:radio", "--output-to", "iio:ip:127.0.0.1:1?gain_db=0&carrier_hz=1e9"
    ).refused("cannot be sent")


@outside
@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_play_transmits_the_samples_and_stops_however_it_ends(tmp_path, ending):
    info = testbench.StreamInfo(4, SAMPLES.dtype, sample_rate_hz=5e4, full_scale=2047)
    with testbench.Recorder(tmp_path / "x.h5", info) as recorder:
        recorder.write(testbench.Block(SAMPLES[:6000], 0, 0.0))
    with iio_board(SAMPLES) as board:
        words = [
            "play",
            tmp_path / "x.h5",
            "--to",
            f"{board.address}?carrier_hz=2.45e9&gain_db=-30",
        ]
        iiod, gain = board.transport, ("ad9361-phy-B", "OUTPUT", "voltage1", "hardwaregain")
        with subprocess.Popen(
            [sys.executable, "-m", "testbench", *words, *["--loop"] * bool(ending)]
        ) as player:
            wait_for(lambda: len(iiod.transmitted) >= 3)
            sent = np.concatenate(list(iiod.transmitted))[:6000]
            if ending:
                player.send_signal(ending)
        wait_for(lambda: not iiod._open)
    assert np.array_equal(sent, 16 * SAMPLES[:6000].view("<i2"))
    assert (gain, "-30") in iiod.model.written
    assert iiod.model.values["cf-ad9361-dds-core-lpc", "OUTPUT", "altvoltage0", "scale"] == "0"
    if ending != signal.SIGKILL:
        assert (player.returncode, iiod.model.values[gain]) == (0, "-89.75")
