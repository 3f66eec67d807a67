"""`testbench calibrate --verify`."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from testbench.cli.output import complain, print_json, say, table, warn
from testbench.cli.pilot_flags import PilotFlags
from testbench.cli.placing import placed_benches
from testbench.cli.watching import LengthFlags

if TYPE_CHECKING:
    from testbench.config.bench import Bench

_MAX_DELAY_DRIFT_SAMPLES = 0.1


def verify_calibration(
    path: Path,
    bench: "Bench",
    pilot: PilotFlags,
    length: LengthFlags,
    tone_hz: float | None,
    max_phase_deg: float,
    max_gain_db: float,
    as_json: bool,
) -> None:
    import numpy as np

    from testbench.calibration.comparing import measure_drift, measure_wide_drift
    from testbench.calibration.model import load_calibration
    from testbench.numerics import listed

    calibration = load_calibration(path)
    bench = replace(bench, choices={**bench.choices, "calibration": calibration})
    with closing(placed_benches([bench], pilot)) as placed:
        bench, pilot = next(placed)
        if bench.is_wide or (calibration.over_frequency and "wideband" not in bench.choices):
            wide = length.band_capture(bench)
            info, drift = wide.info, measure_wide_drift(calibration, wide, pilot.wide_setup(wide))
        else:
            capture = length.capture(bench)
            info, setup = capture.info, pilot.setup(capture.info, tone_hz)
            drift = measure_drift(calibration.tuned_to(info.carrier_hz), capture, setup)
    for warning in calibration.check_fits(info):
        warn(warning)
    measured = {
        "gain_drift_db": ("Gain drift (dB)", drift.deviation.gain_db, max_gain_db),
        "phase_drift_deg": ("Phase drift (°)", drift.deviation.phase_deg, max_phase_deg),
    }
    if drift.delay_samples is not None:
        measured["delay_drift_samples"] = (
            "Delay drift (samples)",
            drift.delay_samples,
            _MAX_DELAY_DRIFT_SAMPLES,
        )
    failures = [f"Channel {listed(drift.newly_dead)} has died."] * bool(drift.newly_dead) + [
        f"{heading} is beyond {limit:g} in channel {listed(beyond)}."
        for heading, values, limit in measured.values()
        if len(beyond := np.flatnonzero(np.abs(values) > limit))
    ]
    if as_json:
        result = {key: values for key, (_, values, _) in measured.items()}
        print_json(
            result
            | {
                "residual": drift.deviation.residual,
                "age_s": drift.age_s,
                "passed": not failures,
                "failures": failures,
            }
        )
    else:
        columns = [values for _, values, _ in measured.values()]
        rows = [
            [str(channel), *("dead" if np.isnan(value) else f"{value:z.2f}" for value in row)]
            for channel, row in enumerate(zip(*columns, strict=True))
        ]
        table(["Channel", *(each[0] for each in measured.values())], rows, right=range(4))
        if not failures:
            say(f"\nThe calibration of {calibration.made:%Y-%m-%d %H:%M} still holds.")
    if failures:
        complain(f"{' '.join(failures)} Calibrate again.")
        raise typer.Exit(1)
