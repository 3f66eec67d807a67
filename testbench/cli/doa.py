"""`testbench doa`."""

import math
from typing import Annotated

import typer

from drivers.support.errors import InputError
from testbench.cli.flags import ArrayFlags, Json, SourceArgument
from testbench.cli.output import print_json, say, table, warn
from testbench.cli.settings_flags import CalibrationFlags
from testbench.cli.watching import LengthFlags


def doa(
    source: SourceArgument,
    calibration: CalibrationFlags,
    length: LengthFlags,
    array: ArrayFlags,
    sources: Annotated[
        int | None, typer.Option(help="How many to find. By default they are counted.", metavar="K")
    ] = None,
    method: Annotated[
        str, typer.Option(help="music, capon, bartlett or root-music.", metavar="NAME")
    ] = "music",
    scan: Annotated[
        str | None, typer.Option(help="Search only these angles, as in 60:120.", metavar="FROM:TO")
    ] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Separate echoes, by forward-backward smoothing.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Find the directions that waves come from."""
    from testbench.calibration.correction import Correction
    from testbench.config.bench import Bench
    from testbench.scene.finding import find_directions

    span = _parse_scan(scan) if scan else None
    bench = Bench.load(source, array.description(), **calibration.choices())
    capture = length.capture(bench)
    applied = bench.calibration_for(capture)
    warnings = (
        applied.check_fits(capture.info, capture.time_s) if applied else []
    ) + capture.faults
    correction = Correction(capture.array, applied, sample_rate_hz=capture.sample_rate_hz)
    samples = correction.correct_all(capture.samples)
    found = find_directions(
        samples,
        correction.array,
        sources,
        method,
        span,
        smooth,
        correction.corrected_noise(),
        capture.may_hold_dc,
    )
    warnings += found.warnings
    for warning in warnings:
        warn(warning)
    if as_json:
        print_json(
            {
                "angles_deg": found.angles_deg.round(3),
                "angle_sigmas_deg": found.sigmas_deg.round(3),
                "powers_db": found.powers_db,
                "method": method.lower(),
                "sources_counted": found.counted,
                "snapshots": len(samples),
                "calibrated": correction.applied,
                "warnings": warnings,
            }
        )
    elif len(found.angles_deg):
        relative = found.powers_db - found.powers_db.max()
        rows = [
            (
                f"{angle:.1f}°",
                "not known" if math.isnan(sigma) else f"± {sigma:.2g}°",
                f"{db:.1f} dB",
            )
            for angle, sigma, db in zip(found.angles_deg, found.sigmas_deg, relative, strict=True)
        ]
        table(("Direction", "Uncertainty", "Power"), rows, right=(0, 1, 2))
        if correction.array.axis_deg == 0:
            say("\n90° is broadside, and 0° is off element 0's end. Front and back look the same.")
    else:
        say("No direction was found.")


def _parse_scan(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--scan takes FROM:TO in degrees, as in 60:120, not {text!r}.") from None
    return low, high
