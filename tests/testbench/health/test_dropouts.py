"""`check` reads every sample, so that a short dropout anywhere in a long recording is found."""

import numpy as np
import pytest

from tests.signals import record, scene


@pytest.fixture(scope="module")
def sound():
    return scene(np.random.default_rng(0), 400_000, 4, (70, 10)).astype(np.complex64)


@pytest.mark.parametrize(
    ("channels", "factor", "expected"),
    [
        (slice(None), 1, []),
        (slice(None), 0, [("lost-samples", [])]),
        (2, 0, [("dropout", [2])]),
        (1, 0.02, [("dropout", [1])]),
    ],
)
@pytest.mark.parametrize("start", [123_457, 399_000])
def test_a_short_dropout_is_found_wherever_it_is(
    cli, tmp_path, sound, start, channels, factor, expected
):
    samples = sound.copy()
    samples[start : start + 700, channels] *= factor
    found = cli("check", record(tmp_path / "x.h5", samples), "--json").json["findings"]
    assert [(each["kind"], each["channels"]) for each in found] == expected
