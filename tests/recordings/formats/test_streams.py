"""WAV, FLAC, headerless and Kraken files."""

import sys

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from drivers.kraken.header import FrameType, Header
from drivers.samples import as_numbers, iq_type
from drivers.source import Event
from drivers.support.errors import BenchError, InputError
from recordings.importing import ChoiceNeeded
from recordings.reader import Clipping, Gap, Recording
from tests.recordings.making import noise

SOUND = np.random.default_rng(0).uniform(-0.9, 0.9, (5001, 3))
X = noise((5000, 4))


@pytest.mark.parametrize(
    ("container", "subtype", "dtype", "scale"),
    [
        ("WAV", "PCM_16", "i2", 2**15),
        ("WAVEX", "PCM_24", "i4", 2**23),
        ("RF64", "PCM_32", "i4", 2**31),
        ("WAV", "FLOAT", "f4", 1),
        ("WAVEX", "DOUBLE", "f8", 1),
        ("WAV", "ULAW", "f4", 1),
        ("W64", "PCM_24", "i4", 2**23),
        ("FLAC", "PCM_16", "i2", 2**15),
        ("FLAC", "PCM_24", "i4", 2**23),
    ],
)
def test_sound_files_keep_their_counts(imported, tmp_path, container, subtype, dtype, scale):
    sound = SOUND.copy()
    sound[4500, 1] = -1
    path = tmp_path / ("A.FLAC" if container == "FLAC" else "A.WAV")
    soundfile.write(path, sound, 48_000, subtype, format=container)
    result = imported(path)
    assert_array_equal(result.samples / scale, soundfile.read(path)[0])
    assert (result.info.dtype, result.info.sample_rate_hz) == (dtype, 48_000)
    assert result.clipping == [Clipping(4096, 5001, (1,))] * (scale > 1)


def test_wav_needs_no_extra_and_flac_names_it(imported, tmp_path, monkeypatch):
    for name in ("a.wav", "a.flac"):
        soundfile.write(tmp_path / name, SOUND, 8000)
    monkeypatch.setitem(sys.modules, "soundfile", None)
    assert imported(tmp_path / "a.wav").samples.shape == SOUND.shape
    with pytest.raises(BenchError, match=r"\[audio\]"):
        imported(tmp_path / "a.flac")


def test_one_file_for_each_channel(imported, tmp_path):
    for m, number in enumerate((1, 2, 10)):
        soundfile.write(tmp_path / f"mic{number}.wav", SOUND[: 5001 - m, m], 8000, "DOUBLE")
    result = imported(*sorted(tmp_path.glob("mic*")))
    assert_array_equal(result.samples, SOUND[:4999])
    assert "cut to the shortest, mic10.wav" in result.warnings
    soundfile.write(tmp_path / "mic11.wav", SOUND[:, 0], 9000, "DOUBLE")
    with pytest.raises(InputError, match="differ in sample rate"):
        imported(tmp_path / "mic*")


@pytest.mark.parametrize("length", [bytes(4), b"\xff" * 4])
def test_a_wav_whose_recorder_died_is_read_to_its_end(imported, tmp_path, length):
    soundfile.write(path := tmp_path / "a.wav", SOUND, 8000)
    head, mark, rest = path.read_bytes().partition(b"data")
    path.write_bytes(head + mark + length + rest[4:-1])
    result = imported(path)
    assert len(result.samples) == 5000 and "does not state its length" in result.warnings


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_a_truncated_sound_file_is_refused(imported, tmp_path, name):
    soundfile.write(path := tmp_path / name, SOUND, 8000)
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(InputError, match="truncated"):
        imported(path)


@pytest.mark.parametrize(
    ("name", "dtype"),
    [("complex64", "c8"), ("SC16", iq_type("i2")), ("cu8", iq_type("u1")), ("ri16_be", ">i2")],
)
def test_headerless_types(imported, tmp_path, name, dtype):
    samples = noise((5000, 3), dtype)
    (tmp_path / "a.bin").write_bytes(b"RIFF" + samples.tobytes() + b"\1")
    result = imported(tmp_path / "a.bin", dtype=name, channels=3, skip_bytes=4)
    assert_array_equal(result.samples, as_numbers(samples))
    assert "not a whole snapshot" in result.warnings


def test_a_headerless_file_asks_for_what_it_cannot_know(imported, tmp_path):
    X.tofile(tmp_path / "a.dat")
    for options, asked in (
        ({}, "dtype"),
        ({"dtype": "c7"}, "dtype"),
        ({"dtype": "cf32"}, "channels"),
    ):
        with pytest.raises(ChoiceNeeded) as doubt:
            imported(tmp_path / "a.dat", **options)
        assert doubt.value.option == asked


def test_gnu_radios_file_for_each_channel(imported, tmp_path):
    for m in range(4):
        X[:, m].tofile(tmp_path / f"ch{m}.cfile")
    assert_array_equal(imported(tmp_path / "*.cfile").samples, X)
    assert imported(tmp_path / "*.cfile", join="time").samples.shape == (20_000, 1)


def test_a_kraken_sequence_with_lost_frames_a_retune_and_overdrive(imported, tmp_path):
    frames = [
        {"frame_index": 2**32 - 3, "iq_synced": False},
        {"frame_index": 2**32 - 2},
        {"frame_index": 2**32 - 1, "overdrive_flags": 0b100},
        {"frame_index": 2},
        {"frame_index": 3, "frame_type": FrameType.DUMMY, "snapshots": 0},
        {"frame_index": 4, "frame_type": FrameType.CAL},
        {"frame_index": 5, "carrier_hz": 434_000_000},
    ]
    usual = {"channels": 4, "carrier_hz": 433_000_000, "adc_rate_hz": 1000, "sample_rate_hz": 1000}
    usual |= {"snapshots": 5000, "time_ms": 1_700_000_005_000, "gains_tenths_db": (9, 14, 27, 37)}
    for number, fields in enumerate(frames):
        header = Header(**usual | fields)
        payload = (number * X[: header.snapshots]).T.tobytes() + bytes(262_144)
        (tmp_path / f"run_{number + 7}.iqf").write_bytes(header.encode() + payload)
    (tmp_path / "run_14.iqf").write_bytes(Header(**usual).encode() + bytes(8))
    result = imported(tmp_path)
    assert_array_equal(result.samples, np.concatenate([n * X for n in (1, 2, 3, 6)]))
    assert result.gaps == [Gap(10_000, 10_000), Gap(15_000, None)]
    assert result.clipping == [Clipping(5000, 10_000, (2,))]
    assert result.events == [(15_000, Event("retune", {"carrier_hz": 434e6}))]
    assert (result.info.gains_db, result.start_time_s) == ((0.9, 1.4, 2.7, 3.7), 1.7e9)
    assert "run_14.iqf is truncated" in result.warnings
    with pytest.raises(InputError, match="no locked data frame"):
        imported(tmp_path / "run_7.iqf")


def test_frames_that_the_kraken_counted_but_never_sent_are_not_taken_for_data(imported, tmp_path):
    usual = {"channels": 4, "carrier_hz": 1, "adc_rate_hz": 10_000, "sample_rate_hz": 10_000}
    # One data frame is dropped, and later twenty short frames pass in 0.7 s.
    for index, end_s in [(0, 0.5), (1, 1.0), (3, 2.0), (24, 3.2), (25, 3.7)]:
        time_ms = round(1000 * (1_700_000_000 + end_s))
        header = Header(**usual, snapshots=5000, frame_index=index, time_ms=time_ms)
        (tmp_path / f"{index}.iqf").write_bytes(header.encode() + X[:5000].T.tobytes())
    result = imported(tmp_path)
    assert [gap.lost for gap in result.gaps] == [5000, None]
    assert "disagree" in result.warnings
    with Recording(tmp_path / "imported.h5") as recording:
        assert recording.time_at(recording.snapshots) == pytest.approx(3.7, abs=0.01)
