from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from drivers.geometry import Geometry, circle_positions
from drivers.samples import as_numbers, as_signal, iq_type
from drivers.support.errors import InputError
from recordings import exporting
from recordings.exporting import Samples, write_samples
from recordings.formats import audio, matlab_writing
from recordings.reader import Gap, Recording
from tests.recordings.making import INFO, START_S, eventful_blocks, noise, plain_blocks, record

TYPES = ["u1", "i1", "i2", "u2", "i4", "i8", "f4", "f8", "c8", "c16", iq_type("u1"), iq_type("i2")]


def export(source, name, start=0, stop=None):
    with Recording(source) as recording:
        samples = Samples.of(recording, recording.info, start, stop)
        return " ".join(write_samples(samples, source.with_name(name)))


@pytest.mark.parametrize("dtype", TYPES, ids=str)
def test_every_type_in_every_format(tmp_path, imported, monkeypatch, dtype):
    monkeypatch.setattr(exporting, "MAX_BLOCK_BYTES", 1000)
    stored = noise((401, 3), dtype)
    path = record(tmp_path / "a.h5", plain_blocks(stored), replace(INFO, dtype=stored.dtype))
    for name in ("b.npy", "b.MAT", "b.wav", "b.sigmf", "b.sigmf-data"):
        assert export(path, name, 50, 399) == ""
    due = as_numbers(stored[50:399])
    assert_array_equal(np.load(tmp_path / "b.npy"), due, strict=True)
    assert_array_equal(scipy.io.loadmat(tmp_path / "b.MAT")["samples"], due, strict=True)
    for name in ("b.sigmf", "b.sigmf-meta", "b.MAT"):
        assert_array_equal(imported(tmp_path / name).samples, due)
    rate_hz, sound = scipy.io.wavfile.read(tmp_path / "b.wav")
    sound = sound[:, ::2] + 1j * sound[:, 1::2] if np.iscomplexobj(due) else sound
    assert_array_equal(sound, as_signal(stored[50:399]) if dtype == "u2" else due)
    assert rate_hz == soundfile.info(tmp_path / "b.wav").samplerate == 1000


@pytest.mark.parametrize("in_metres", [True, False])
@pytest.mark.parametrize("name", ["b.sigmf", "b.sigmf-meta"])
def test_sigmf_carries_the_whole_description_there_and_back(tmp_path, imported, name, in_metres):
    geometry = Geometry(circle_positions(3, 0.4), in_metres, 343.0)
    info = replace(INFO, geometry=geometry, gains_db=(1.0, 2.0, 3.0), full_scale=99.0, if_hz=5.0)
    export(record(tmp_path / "a.h5", eventful_blocks(), info), name, 100)
    back = imported(tmp_path / name)
    assert replace(back.info, geometry=geometry, origin=info.origin) == info
    assert_allclose(back.info.geometry.wavelengths(1e9), geometry.wavelengths(1e9))
    assert back.gaps == [Gap(100, 50), Gap(300, None)]
    assert [(row, event.data) for row, event in back.events] == [(300, {"carrier_hz": 1.1e9})]
    assert back.start_time_s == pytest.approx(START_S + 0.1, abs=1e-5)


def test_formats_without_gaps_say_so_and_start_at_the_right_carrier(tmp_path):
    path = record(tmp_path / "a.h5", eventful_blocks())
    assert "2 gap(s)" in (warnings := export(path, "b.mat")) and "1 retune(s)" in warnings
    saved = scipy.io.loadmat(tmp_path / "b.mat")
    assert_array_equal(saved["gaps"], [[200, 50], [400, np.nan]])
    assert_array_equal(saved["positions_m"], INFO.geometry.positions)
    assert export(path, "c.mat", 400) == ""
    assert scipy.io.loadmat(tmp_path / "c.mat")["carrier_hz"] == 1.1e9


def test_a_large_wav_is_rf64(tmp_path, imported, monkeypatch):
    monkeypatch.setattr(audio, "MAX_RIFF_BYTES", 100)
    export(record(tmp_path / "a.h5", eventful_blocks()), "b.wav")
    assert soundfile.info(tmp_path / "b.wav").format == "RF64"
    assert_array_equal(soundfile.read(tmp_path / "b.wav")[0].view(complex), noise((600, 3)))
    assert_array_equal(imported(tmp_path / "b.wav", iq="pairs").samples, noise((600, 3)))


@pytest.mark.outside
def test_a_large_mat_is_version_7_3(tmp_path, monkeypatch):
    import hdf5storage

    monkeypatch.setattr(matlab_writing, "MAX_V5_BYTES", 100)
    export(record(tmp_path / "a.h5", eventful_blocks()), "b.mat")
    assert scipy.io.matlab.matfile_version(tmp_path / "b.mat") == (2, 0)
    saved = hdf5storage.loadmat(str(tmp_path / "b.mat"))
    assert_array_equal(saved["samples"], noise((600, 3)), strict=True)
    assert saved["sample_rate_hz"] == 1000


@pytest.mark.parametrize("name", ["b.npy", "b.mat", "b.wav", "b.sigmf", "b.sigmf-meta"])
def test_a_failed_export_leaves_nothing(tmp_path, name):
    path = record(tmp_path / "a.h5", blocks := eventful_blocks())
    path.write_bytes(path.read_bytes().replace(blocks[5].samples.tobytes(), bytes(2400)))
    with pytest.raises(InputError, match="damaged"):
        export(path, name)
    assert list(tmp_path.iterdir()) == [path]
