"""Get the pilot to each of its places in turn: by a turntable, by hand, or in the emulator."""

import sys
from collections.abc import Generator
from typing import TYPE_CHECKING

from drivers.support.errors import InputError
from testbench.cli.output import note, warn
from testbench.cli.pilot_flags import PilotFlags

if TYPE_CHECKING:
    from testbench.config.bench import Bench


def placed_benches(
    benches: list["Bench"], pilot: PilotFlags
) -> Generator[tuple["Bench", PilotFlags], None, None]:
    """One for each angle, once the pilot is there; with the flags as the angles came out."""
    from testbench.runs.turning import turntable

    angles, bench = list(pilot.angles_deg), benches[0]
    if len(benches) == 1 and angles and bench.choices.get("rotator"):
        with turntable(bench, angles) as (rotator, bench):
            for number, angle_deg in enumerate(angles):
                note(f"Turning until the pilot is at {angle_deg:g}°.")
                angles[number] = rotator.turn_to(angle_deg)
                yield bench, pilot.at(angles)
    elif len(benches) == max(1, len(angles)):
        for number, each in enumerate(benches):
            if angles and each.is_emulator:
                _warn_of_another_pilot(each, angles[number])
            yield each, pilot
    elif len(benches) > 1 or bench.is_recording:
        raise InputError(
            f"There are {len(benches)} sources for {len(angles)} angles. "
            "Give one recording for each --angle, in the same order."
        )
    else:
        with bench.kept_open() as bench:
            for number, angle_deg in enumerate(angles):
                yield _by_hand(bench, angle_deg, pilot.elevations_deg[number : number + 1]), pilot


def _warn_of_another_pilot(bench: "Bench", angle_deg: float) -> None:
    """Samples cannot show that the pilot is elsewhere than was said, but the emulator knows."""
    from drivers.emulator import Emulator
    from testbench.numerics import wrap_deg

    with bench.open(fast=True) as source:
        sources = source.scenario.sources if isinstance(source, Emulator) else ()
    placed = [each for each in sources if each.angle_deg is not None and not each.splitter]
    strongest = max(placed, key=lambda each: each.power_db, default=None)
    if strongest and abs(wrap_deg((strongest.angle_deg or 0) - angle_deg)) > 1:
        warn(
            f"The emulator's strongest source, {strongest.name!r}, is at {strongest.angle_deg:g}°, "
            f"not at {angle_deg:g}°. For a pilot there, add ?pilot={angle_deg:g} to its address."
        )


def _by_hand(bench: "Bench", angle_deg: float, upward: tuple[float, ...]) -> "Bench":
    where = f"{angle_deg:g}°" + "".join(f" and {each:g}° of elevation" for each in upward)
    if bench.is_emulator:
        note(f"Placing the emulator's pilot at {where}.")
        place = dict(zip(("pilot", "pilot_elevation"), (angle_deg, *upward), strict=False))
        return bench.with_options(True, **{key: f"{value:g}" for key, value in place.items()})
    note(f"Place the pilot at {where}, then press Enter.")
    if not sys.stdin.readline():
        raise InputError("Nobody is here to move the pilot. Give one recording for each angle.")
    return bench
