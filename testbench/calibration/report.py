"""A calibration as one HTML page that needs no other file."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from drivers.support.outputs import new_file
from testbench.arrays import Array
from testbench.calibration.evidence import Scans, scans, verdict
from testbench.calibration.fitting import Fitted
from testbench.calibration.model import Calibration
from testbench.calibration.summary import channel_table, facts
from testbench.numerics import power_db

_BEFORE, _AFTER = "#D55E00", "#0072B2"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: .75rem } h2 { margin: 2rem 0 .25rem } p { margin: .25rem 0 .75rem }
img { max-width: 100% } table { border-collapse: collapse }
th, td { padding: .2rem 1.5rem .2rem 0; border-bottom: 1px solid #d8dee4; text-align: left }
td { overflow-wrap: anywhere } th { white-space: nowrap; vertical-align: top }
.numbers td, .numbers th { text-align: right; font-variant-numeric: tabular-nums }
.verdict { padding: .75rem 1rem; border-left: .4rem solid; border-radius: .25rem }
.good { border-color: #009E73; background: #e6f6f1 }
.usable { border-color: #E69F00; background: #fdf5e6 }
.poor { border-color: #D55E00; background: #fbefe6 }
"""


def write_report(
    path: str | Path, fitted: Fitted, array: Array | None, force: bool = False
) -> None:
    """`array` is None for a splitter calibration of an array whose geometry is not known."""
    page = report_html(fitted, array)
    with new_file(path, force) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def report_html(fitted: Fitted, array: Array | None) -> str:
    calibration, judged = fitted.calibration, verdict(fitted)
    reference = int(np.argmax(calibration.live))
    parts = [
        f"<h1>Calibration of {calibration.channels} channels</h1>",
        f'<p class="verdict {judged.grade}"><b>Verdict: {judged.grade}.</b> '
        f"{escape(judged.text)}</p>",
        *(f'<p class="verdict usable">{escape(note)}</p>' for note in fitted.faults + fitted.notes),
    ]
    if array is not None and (calibration.conditions.angles_deg or array.is_linear):
        parts += [
            "<h2>Pattern and null depth, before and after</h2>",
            "<p>The level of a measured pilot that the fit had not seen, as a plain beam (left) "
            "and a null (right) are steered across it.</p>",
            _image(_scan_figure(scans(fitted, array)), "Beam and null scans before and after"),
        ]
    headings, rows = channel_table(calibration)
    parts += [
        "<h2>Channels</h2>",
        f"<p>Relative to channel {reference}. ± is one standard deviation; bars are two.</p>",
        _image(_channel_figure(calibration), "Gain, phase and delay of each channel"),
        _table(rows, headings),
    ]
    if calibration.coupling:
        parts += ["<h2>Mutual coupling</h2>", _image(_coupling_figure(calibration), "Coupling")]
    origins = ("Captures", ", ".join(calibration.conditions.origins))
    parts += ["<h2>Conditions</h2>", _table([*facts(fitted), origins])]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>Calibration, {calibration.made:%Y-%m-%d %H:%M}</title>"
        f"<style>{_STYLE}</style></head><body>\n" + "\n".join(parts) + "\n</body></html>\n"
    )


def _table(rows: Iterable[Sequence[str]], headings: Sequence[str] = ()) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        rest = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells[1:])
        return f"<tr><th>{escape(cells[0])}</th>{rest}</tr>"

    lines = [line(headings, "th")] if headings else []
    kind = ' class="numbers"' if headings else ""
    return f"<table{kind}>{''.join(lines + [line(row, 'td') for row in rows])}</table>"


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=160, metadata={"Software": None})
    data = base64.b64encode(picture.getvalue()).decode()
    width = round(figure.get_figwidth() * 96)
    return f'<img alt="{description}" width="{width}" src="data:image/png;base64,{data}">'


def _scan_figure(scanned: Scans) -> Figure:
    figure = Figure((10.3, 3.6), layout="constrained")
    curves = {
        "Beam steered to (°)": (scanned.beam_before, scanned.beam_after, -40),
        "Null steered to (°)": (
            scanned.null_before,
            scanned.null_after,
            scanned.null_after.min() - 5,
        ),
    }
    for axes, (label, (before, after, floor)) in zip(
        figure.subplots(1, 2), curves.items(), strict=True
    ):
        axes.plot(scanned.angles_deg, before, "--", color=_BEFORE, label="before")
        axes.plot(scanned.angles_deg, after, color=_AFTER, label="after")
        if scanned.pilot_deg is not None:
            axes.axvline(scanned.pilot_deg, color="0.4", linestyle=":", linewidth=1, label="pilot")
        axes.set(
            xlabel=label, ylabel="Level (dB)", xlim=scanned.angles_deg[[0, -1]], ylim=(floor, 2)
        )
        axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return figure


def _channel_figure(calibration: Calibration) -> Figure:
    sigma, live = calibration.uncertainty, np.flatnonzero(calibration.live)
    panels = {
        "Gain (dB)": (calibration.gain_db, sigma.gain_db),
        "Phase (°)": (calibration.phase_deg, sigma.phase_deg),
    }
    if calibration.delay_samples and sigma.delay_samples:
        panels["Delay (samples)"] = (calibration.delay_samples, sigma.delay_samples)
    figure = Figure((10.3, 2.9), layout="constrained")
    for axes, (label, (values, sigmas)) in zip(
        figure.subplots(1, len(panels)), panels.items(), strict=True
    ):
        axes.errorbar(
            live,
            np.take(values, live),
            2 * np.take(sigmas, live),
            fmt="o",
            color=_AFTER,
            markersize=4 if len(live) < 65 else 1.5,
        )
        for channel in calibration.dead_channels:
            axes.axvspan(channel - 0.4, channel + 0.4, color=_BEFORE, alpha=0.2, linewidth=0)
        axes.set(xlabel="Channel", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    return figure


def _coupling_figure(calibration: Calibration) -> Figure:
    figure = Figure((4.8, 3.8), layout="constrained")
    axes = figure.subplots()
    levels = power_db(np.square(np.array(calibration.coupling)).sum(axis=2))
    figure.colorbar(axes.imshow(levels, vmin=-50, vmax=0), label="Coupling (dB)")
    axes.set(xlabel="From element", ylabel="Into channel")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return figure
