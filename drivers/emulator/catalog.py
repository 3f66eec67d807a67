"""Find a scenario, and open `emulator:NAME?options`."""

import zlib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, NonNegativeInt

from drivers.emulator.emitters import Angle, Decibels, Elevation, Emitter
from drivers.emulator.scenario import Scenario
from drivers.emulator.source import Emulator
from drivers.rotator import Rotator
from drivers.support.errors import unknown_name
from drivers.support.models import ANY_CASE, Model, read_toml, split_options

SCENARIOS = Path(__file__).parent / "scenarios"
PILOT_POWER_DB = 25.0


def scenario_names() -> list[str]:
    return sorted(path.stem for path in SCENARIOS.glob("*.toml"))


def load_scenario(name: str | Path) -> Scenario:
    """A scenario that comes with the package, or a TOML file."""
    path = Path(name)
    if str(name).lower() in scenario_names():
        path = SCENARIOS / f"{str(name).lower()}.toml"
    elif not path.suffix and not path.is_file():
        raise unknown_name("scenario", str(name), scenario_names())
    return Scenario.checked(read_toml(path), path).located(path.expanduser().parent)


def pilot(angle_deg: float | None, power_db: float = PILOT_POWER_DB) -> Emitter:
    """A calibration signal that fills the band: from an angle or, for None, through a splitter."""
    return Emitter(
        name="pilot",
        wanted=True,
        angle_deg=angle_deg,
        splitter=angle_deg is None,
        power_db=power_db,
    )


def _splitter_as_none(value: Any) -> Any:
    return None if str(value).lower() == "splitter" else value


class _AddressOptions(Model):
    """What an engineer would do in the lab between captures, with the same hardware."""

    fast: bool = False
    seed: NonNegativeInt | None = None
    take: NonNegativeInt | None = None
    pilot: Annotated[Angle | None, BeforeValidator(_splitter_as_none)] = None
    pilot_elevation: Elevation = 0.0
    pilot_db: Decibels = PILOT_POWER_DB
    wanted: Annotated[Literal["on", "off"], ANY_CASE] = "on"
    rotator: str | None = None


def open_emulator(address: str) -> Emulator:
    """Open what follows `emulator:`."""
    name, given = split_options(address)
    options = _AddressOptions.checked(given, f"emulator:{name}")
    scenario = load_scenario(name or "demo")
    sources = scenario.sources
    if "pilot" in given:
        sources = (
            pilot(options.pilot, options.pilot_db).changed(elevation_deg=options.pilot_elevation),
            *(each for each in sources if each.is_reference),
        )
    if options.wanted == "off":
        sources = tuple(source for source in sources if not source.wanted)
    take = scenario.take
    if sources != scenario.sources:  # a separate capture must not repeat the same noise
        take = zlib.crc32(f"{options.pilot} {options.wanted}".encode())
    scenario = scenario.changed(
        sources=sources,
        seed=scenario.seed if options.seed is None else options.seed,
        take=take if options.take is None else options.take,
    )
    rotator = Rotator(options.rotator) if options.rotator else None
    return Emulator(scenario, not options.fast, origin=f"emulator:{address}", rotator=rotator)
