import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import testbench
from drivers.geometry import ArraySettings
from testbench.calibration.correction import Aligner, Correction
from testbench.calibration.fitting import fit_calibration
from testbench.calibration.report import report_html
from testbench.calibration.setup import Setup
from testbench.stream.captures import Capture
from tests.signals import arrival, channel_gains, delayed, line_info, line_response, noise

INFO = line_info(4, complex, carrier_hz=1e9, sample_rate_hz=1e6, gains_db=(20.0,) * 4)


@pytest.fixture(scope="module")
def fitted():
    random, angles = np.random.default_rng(3), (40, 75, 100, 135)
    response = channel_gains(random, 4)[:, None] * (
        np.eye(4) + 0.2j * (np.eye(4, k=1) + np.eye(4, k=-1))
    )
    samples = [
        arrival(random, 2048, response @ line_response(4, at), 30) + noise(random, 2048, 4)
        for at in angles
    ]
    captures = [replace(Capture.of(each, INFO), name="<script>&.h5") for each in samples]
    return fit_calibration(captures, Setup(angles))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_calibration_reads_back_whole(fitted, tmp_path, encoding):
    fitted.calibration.save(path := tmp_path / "lab.json")
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert testbench.load_calibration(path) == fitted.calibration


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 3}, "newer"),
        ({"format": "x"}, "not a calibration"),
        ({"phase_deg": [0]}, "1 entries"),
        ({"gain_dB ": [0, 0]}, "twice"),
        ({"dead_channels": [9]}, "dead_channels"),
        ({"coupling": [[[1, 0]] * 4] * 4}, "inverted"),
    ],
)
def test_a_spoilt_file_is_refused(fitted, tmp_path, change, words):
    (tmp_path / "bad.json").write_text(
        json.dumps(fitted.calibration.model_dump(mode="json") | change)
    )
    with pytest.raises(testbench.InputError, match=words):
        testbench.load_calibration(tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("info", "words"),
    [
        (line_info(5), "for 4 channels"),
        (replace(INFO, carrier_hz=1.2e9), "at this frequency"),
        (line_info(4, spacing=0.4), "another array"),
        (
            replace(INFO, geometry=ArraySettings(radius_wavelengths=0.4).geometry(4)),
            "another array",
        ),
    ],
)
def test_another_array_or_frequency_is_refused(fitted, info, words):
    with pytest.raises(testbench.InputError, match=words):
        fitted.calibration.check_fits(info)


def test_small_changes_are_warned_of(fitted):
    calibration = fitted.calibration
    now_s = calibration.conditions.time_utc.timestamp()
    assert calibration.check_fits(INFO, now_s + 60) == []
    warnings = calibration.check_fits(
        replace(INFO, carrier_hz=1.01e9, gains_db=(30.0,) * 4), now_s + 72 * 3600
    )
    assert [
        word in text
        for word, text in zip(("frequency", "gains", "72 hours"), warnings, strict=True)
    ] == [True] * 3


def test_weights_for_the_raw_channels_give_the_same_output(fitted):
    random = np.random.default_rng(0)
    correction, samples, weights = (
        Correction(testbench.ula(4), fitted.calibration),
        noise(random, 9, 4),
        noise(random, 4),
    )
    assert samples @ correction.channel_weights(weights).conj() == pytest.approx(
        correction.correct(samples) @ weights.conj()
    )


def test_the_aligner_makes_delayed_channels_equal_however_it_is_fed():
    delays = np.array([0, 2.37, -5.5])
    samples = delayed(arrival(np.random.default_rng(0), 4096, np.ones(3), 0), delays)
    samples[2000, 1] = np.nan
    whole, in_pieces = Aligner(delays).push(samples), Aligner(delays)
    assert np.allclose(
        np.concatenate([in_pieces.push(part) for part in np.array_split(samples, 97)]),
        whole,
        atol=1e-5,
        equal_nan=True,
    )
    kept = whole[np.isfinite(whole).all(axis=1)]
    assert len(whole) - len(kept) == 2 * in_pieces.margin + 1
    assert abs(kept - kept[:, :1]).max() < 1e-3


def test_the_report_needs_no_other_file_and_keeps_names_as_text(fitted):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed(report_html(fitted, testbench.ula(4)))
    links = [value for _, attributes in tags for key, value in attributes if key in ("src", "href")]
    assert len(links) == 3 and all(link.startswith("data:image/png") for link in links)
    assert "script" not in dict(tags)
    assert "<script>&.h5" in "".join(texts) and "Verdict: good" in "".join(texts)
