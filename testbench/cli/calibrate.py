"""`testbench calibrate`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drivers.support.errors import InputError
from testbench.cli.flags import SOURCE_HELP, ArrayFlags, Force, Json
from testbench.cli.output import complain, note, print_json, say, table, warn
from testbench.cli.pilot_flags import PilotFlags
from testbench.cli.watching import LengthFlags

if TYPE_CHECKING:
    from testbench.calibration.fitting import Fitted
    from testbench.calibration.setup import Setup
    from testbench.config.bench import Bench
    from testbench.stream.captures import Capture

_MAX_DELAY_DRIFT_SAMPLES = 0.1


def calibrate(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE...", help=f"{SOURCE_HELP} Or one recording for each angle."),
    ],
    pilot: PilotFlags,
    length: LengthFlags,
    array: ArrayFlags,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The calibration to write (JSON).", metavar="FILE"),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="Also write an HTML report.", metavar="FILE")
    ] = None,
    tone_hz: Annotated[
        float | None,
        typer.Option(
            help="Pick out a tone this far from the carrier, among other signals.",
            metavar="HZ",
            rich_help_panel="The pilot",
        ),
    ] = None,
    coupling: Annotated[
        bool | None,
        typer.Option(
            "--coupling/--no-coupling",
            help="Fit mutual coupling. By default, from 3 angles up, if it helps.",
            show_default=False,
        ),
    ] = None,
    verify: Annotated[
        Path | None,
        typer.Option(
            help="Measure the drift since this calibration, and write nothing.", metavar="FILE"
        ),
    ] = None,
    max_phase_error: Annotated[
        float, typer.Option(help="With --verify, fail beyond this.", metavar="DEG", min=0)
    ] = 5.0,
    max_gain_error: Annotated[
        float, typer.Option(help="With --verify, fail beyond this.", metavar="DB", min=0)
    ] = 1.0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Measure each channel's gain, phase and delay, and the coupling, against a pilot."""
    from drivers.support.outputs import claim_outputs
    from testbench.config.bench import Bench
    from testbench.health.vetting import fit_and_vet

    if not pilot.angles_deg and not pilot.splitter:
        raise InputError("Say where the pilot is: --angle DEG (90 is broadside), or --splitter.")
    benches = [Bench.load(source, array.description()) for source in sources]
    if verify is not None:
        if output or report or len(pilot.angles_deg) > 1 or len(sources) > 1:
            raise InputError("--verify takes one source and one angle, and writes nothing.")
        _verify(
            verify, benches[0], pilot, length, tone_hz, max_phase_error, max_gain_error, as_json
        )
        return
    if output is None:
        raise InputError(
            "Name the calibration to write with -o FILE, or one to test with --verify."
        )
    claim_outputs([output, report], force, [name for bench in benches for name in bench.inputs])

    captures, setup = _take_captures(benches, pilot, length, tone_hz, coupling)
    fitted = fit_and_vet(captures, setup)
    fitted.calibration.save(output, force)
    if report is not None:
        from testbench.calibration.report import write_report

        has_array = captures[0].info.geometry is not None
        write_report(report, fitted, captures[0].array if has_array else None, force)
    for warning in (
        *dict.fromkeys(text for each in captures for text in each.faults),
        *fitted.faults,
        *fitted.notes,
    ):
        warn(warning)
    _show(fitted, as_json)


def _take_captures(
    benches: list["Bench"],
    pilot: PilotFlags,
    length: LengthFlags,
    tone_hz: float | None,
    coupling: bool | None,
) -> tuple[list["Capture"], "Setup"]:
    """From one source for each angle; or from one live source, with a prompt for each angle."""
    from dataclasses import replace

    from drivers.support.models import split_query
    from testbench.calibration.fitting import screen_capture

    angles, bench = pilot.angles_deg, benches[0]
    prompting = len(benches) == 1 and len(angles) > 1 and not bench.is_recording
    if not prompting and len(benches) != max(1, len(angles)):
        raise InputError(
            f"There are {len(benches)} sources for {len(angles)} angles. "
            "Give one recording for each --angle, in the same order."
        )
    captures = []
    for number in range(max(1, len(angles))):
        if not prompting:
            bench = benches[number]
        elif bench.is_emulator:
            address = benches[0].source
            has_options = bool(split_query(address.partition(":")[2])[1])
            bench = replace(
                bench, source=f"{address}{'&' if has_options else '?'}pilot={angles[number]:g}"
            )
            note(f"Placing the emulator's pilot at {angles[number]:g}°.")
        else:
            note(f"Place the pilot at {angles[number]:g}°, then press Enter.")
            if not sys.stdin.readline():
                raise InputError(
                    "Nobody is here to move the pilot. Give one recording for each angle."
                )
        captures.append(length.capture(bench))
        setup = pilot.setup(captures[0].info, tone_hz, coupling)  # refuse a bad plan at its start
        if prompting:
            screen_capture(captures[-1], setup)
    return captures, setup


def _show(fitted: "Fitted", as_json: bool) -> None:
    from testbench.calibration.evidence import verdict
    from testbench.calibration.summary import channel_table, facts

    calibration, judged = fitted.calibration, verdict(fitted)
    if as_json:
        result: dict[str, Any] = calibration.model_dump(mode="json")
        for key in ("gain_db", "phase_deg"):
            result[key] = [
                value if live else None
                for value, live in zip(result[key], calibration.live, strict=True)
            ]
        more = {
            "verdict": judged.grade,
            "pilot_kind": fitted.pilot.kind.name,
            "pilot_share": fitted.pilot.share,
            "null_before_db": judged.null_before_db,
            "null_after_db": judged.null_after_db,
        }
        print_json(result | more | {"warnings": fitted.faults + fitted.notes})
        return
    headings, rows = channel_table(calibration)
    table(headings, rows, right=range(len(headings)))
    say()
    table(("", ""), facts(fitted))
    say(f"\nVerdict: {judged.grade}. {judged.text}")


def _verify(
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

    from testbench.calibration.comparing import measure_drift
    from testbench.calibration.model import load_calibration
    from testbench.numerics import listed

    calibration = load_calibration(path)
    capture = length.capture(bench)
    drift = measure_drift(calibration, capture, pilot.setup(capture.info, tone_hz))
    for warning in calibration.check_fits(capture.info):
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
