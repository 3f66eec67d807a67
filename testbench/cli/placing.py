"""Get the pilot to each of its places in turn: by hand, or in the emulator."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from drivers.support.errors import InputError
from testbench.cli.output import note
from testbench.cli.pilot_flags import PilotFlags

if TYPE_CHECKING:
    from testbench.config.bench import Bench


def placed_benches(benches: list["Bench"], pilot: PilotFlags) -> Iterator["Bench"]:
    """One for each angle, given once the pilot is there. Several sources are one for each."""
    from drivers.support.models import split_query

    angles, bench = pilot.angles_deg, benches[0]
    if len(benches) == max(1, len(angles)):
        yield from benches
        return
    if len(benches) > 1 or bench.is_recording:
        raise InputError(
            f"There are {len(benches)} sources for {len(angles)} angles. "
            "Give one recording for each --angle, in the same order."
        )
    for number, angle_deg in enumerate(angles):
        up_deg = (*pilot.elevations_deg[number:], 0.0)[0]
        where = f"{angle_deg:g}°" + f" and {up_deg:g}° of elevation" * bool(pilot.elevations_deg)
        if bench.is_emulator:
            note(f"Placing the emulator's pilot at {where}.")
            joint = "&" if split_query(bench.source.partition(":")[2])[1] else "?"
            place = f"pilot={angle_deg:g}&pilot_elevation={up_deg:g}"
            yield replace(bench, source=bench.source + joint + place)
            continue
        note(f"Place the pilot at {where}, then press Enter.")
        if not sys.stdin.readline():
            raise InputError("Nobody is here to move the pilot. Give one recording for each angle.")
        yield bench
