"""A sweep's patterns as a table and as a page."""

import csv
from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from drivers.support.outputs import new_file
from drivers.support.text import csv_text
from testbench.numerics import wrap_deg
from testbench.reports import caution_html, image_html, page_html, table_html, write_page
from testbench.sweeps.measuring import Patterns

_COMPARED_DB = -20.0
_FLOOR_DB = -60.0
HEADINGS = ("Beamformer", "Measured peak", "Predicted peak", "Largest difference above −20 dB")


def comparison_rows(patterns: Patterns) -> list[list[str]]:
    rows = []
    for title, measured in patterns.measured_db.items():
        predicted = patterns.predicted_db[title]
        peaks = [
            patterns.angles_deg[np.nan_to_num(each, nan=-999).argmax()]
            for each in (measured, predicted)
        ]
        apart = np.abs(measured - predicted)[np.fmax(measured, predicted) > _COMPARED_DB]
        rows.append(
            [title, *(f"{each:.1f}°" for each in peaks), f"{np.nan_to_num(apart).max():.1f} dB"]
        )
    return rows


def write_table(path: Path, patterns: Patterns, force: bool) -> None:
    columns = {"angle_deg": patterns.angles_deg}
    for title in patterns.measured_db:
        columns[csv_text(f"{title} measured_db")] = patterns.measured_db[title]
        columns[csv_text(f"{title} predicted_db")] = patterns.predicted_db[title]
    for kind, table in (("db", patterns.element_db), ("phase_deg", patterns.element_phase_deg)):
        columns |= {f"element_{m}_{kind}": each for m, each in enumerate(table.T)}
    with new_file(path, force) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        for row in zip(*columns.values(), strict=True):
            writer.writerow("" if np.isnan(value) else f"{value:z.3f}" for value in row)


def write_report(
    path: Path, patterns: Patterns, facts: Sequence[tuple[str, str]], force: bool
) -> None:
    parts = [
        f"<h1>Measured patterns of {patterns.element_db.shape[1]} elements</h1>",
        *map(caution_html, patterns.warnings),
        "<p>Each level is against the highest of its kind. One lost in noise is left out.</p>",
    ]
    for title in patterns.measured_db:
        parts += [
            f"<h2>{escape(title)}</h2>",
            image_html(_beam_figure(patterns, title), "Measured and predicted"),
        ]
    parts += [
        table_html(comparison_rows(patterns), HEADINGS),
        "<h2>Elements</h2>",
        "<p>The phase is against the first channel, less what the geometry explains.</p>",
        image_html(_element_figure(patterns), "Gain and phase of each element"),
        "<h2>Conditions</h2>",
        table_html(facts),
    ]
    write_page(path, page_html("Measured patterns", parts), force)


def _beam_figure(patterns: Patterns, title: str) -> Figure:
    figure = Figure((10.3, 3.4), layout="constrained")
    axes, measured = figure.subplots(), patterns.measured_db[title]
    axes.plot(
        patterns.angles_deg,
        patterns.predicted_db[title],
        linewidth=3,
        color="#F0B27A",
        label="predicted",
    )
    axes.plot(patterns.angles_deg, measured, "o", markersize=4, color="#0072B2", label="measured")
    floor_db = max(_FLOOR_DB, np.nanmin(measured, initial=-30) - 5)
    axes.set(xlabel="The pilot's angle (°)", ylabel="Level (dB)", ylim=(floor_db, 2))
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def _element_figure(patterns: Patterns) -> Figure:
    figure = Figure((10.3, 3.6), layout="constrained")
    phase_deg = patterns.element_phase_deg
    middle = np.angle(np.nansum(np.exp(1j * np.radians(phase_deg)), axis=0), deg=True)
    panels = {
        "Gain (dB)": patterns.element_db,
        "Phase (°)": wrap_deg(phase_deg - middle) + middle,
    }
    for axes, (label, table) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        lines = axes.plot(patterns.angles_deg, table)
        axes.set(xlabel="The pilot's angle (°)", ylabel=label)
        axes.grid(alpha=0.3)
    if len(lines) <= 10:
        figure.legend(
            lines, list(map(str, range(len(lines)))), title="Element", loc="outside right upper"
        )
    return figure
