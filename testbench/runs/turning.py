"""A source and a turntable together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from drivers.rotator import Rotator
from drivers.support.errors import InputError
from testbench.config.bench import Bench


@contextmanager
def turntable(bench: Bench, angles_deg: Sequence[float]) -> Iterator[tuple[Rotator, Bench]]:
    """The bench's rotator, once it is known to reach every angle; and the source, kept open.

    An emulator is put on it, with a pilot in place of its sources.
    """
    if not (address := bench.choices.get("rotator")):
        raise InputError("Name the turntable: --rotator rotctld://HOST:PORT.")
    if bench.is_recording:
        raise InputError(
            f"{bench.source} is a recording, which no rotator can turn. Name a device."
        )
    with Rotator(address) as rotator:
        for angle_deg in angles_deg:
            rotator.check_reaches(angle_deg)
        if bench.is_emulator:
            bench = bench.with_options(pilot=f"{rotator.options.zero_deg:g}", rotator=address)
        with bench.kept_open() as opened:
            yield rotator, opened
