"""Against files that the `digital_rf` library writes."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drivers.samples import as_signal, iq_type
from drivers.support.errors import InputError
from tests.recordings.making import noise

pytestmark = pytest.mark.outside

START = 1_700_000_000 * 1000 + 300
RUNS = ((0, 1000), (1200, 1000), (4000, 500))


def write(folder, samples, runs=RUNS, rate=(1000, 1), continuous=False):
    import digital_rf

    folder.mkdir(parents=True)
    is_complex = samples.dtype.kind in "cV"
    with digital_rf.DigitalRFWriter(
        str(folder),
        samples.dtype,
        3600,
        1000,
        START,
        *rate,
        is_complex=is_complex,
        num_subchannels=samples.shape[1],
        is_continuous=continuous,
        marching_periods=False,
    ) as writer:
        for start, count in runs:
            writer.rf_write(samples[start : start + count], start)


def kept(samples, runs=RUNS):
    return np.concatenate([samples[start : start + count] for start, count in runs])


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("subchannels", [1, 4])
@pytest.mark.parametrize("kind", ["c8", "i2", "iq"])
def test_samples_gaps_rate_and_time(imported, tmp_path, continuous, subchannels, kind):
    samples = noise((5000, subchannels)).astype("c8")
    if kind != "c8":
        counts = (100 * samples.view("f4")).astype("i2")
        samples = counts.view(iq_type(counts.dtype)) if kind == "iq" else counts[:, ::2].copy()
    write(tmp_path / "ch0", samples, continuous=continuous)
    for names in ([tmp_path / "ch0"], sorted(tmp_path.glob("ch0/**/*.h5"))):
        result = imported(*names)
        assert_array_equal(as_signal(result.samples), as_signal(kept(samples)))
        assert [(gap.row, gap.lost) for gap in result.gaps] == [(1000, 200), (2000, 1800)]
        assert result.info.sample_rate_hz == 1000
        assert result.start_time_s == pytest.approx(START / 1000, abs=1e-6)


def test_channels_are_joined_where_they_all_have_samples(imported, tmp_path):
    import digital_rf

    samples = noise((5000, 2)).astype("c8")
    write(tmp_path / "run" / "ch2", samples[:, :1].copy())
    write(tmp_path / "run" / "ch10", samples[:, 1:].copy(), [(500, 3700)])
    (notes := tmp_path / "run" / "ch2" / "metadata").mkdir()
    writer = digital_rf.DigitalMetadataWriter(str(notes), 3600, 1, 1000, 1, "metadata")
    for sample, carrier_hz in ((0, 440e6), (1500, 450e6)):
        writer.write(START + sample, {"center_frequencies": np.array([[carrier_hz]])})
    result = imported(tmp_path / "run")
    assert_array_equal(result.samples, kept(samples, [(500, 500), (1200, 1000), (4000, 200)]))
    assert "1,700 snapshots" in result.warnings
    assert result.info.carrier_hz == 440e6
    assert [(row, event.data) for row, event in result.events] == [(800, {"carrier_hz": 450e6})]


def test_a_rate_is_a_fraction_and_must_be_shared(imported, tmp_path):
    samples = noise((5000, 1)).astype("c8")
    write(tmp_path / "run" / "a", samples, rate=(10_000, 3))
    assert imported(tmp_path / "run").info.sample_rate_hz == 10_000 / 3
    write(tmp_path / "run" / "b", samples)
    with pytest.raises(InputError, match="differ in sample rate"):
        imported(tmp_path / "run")
