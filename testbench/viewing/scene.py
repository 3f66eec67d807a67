"""The sources that a user can see and move: the emulator's own, and injected ones."""

from collections.abc import Callable
from dataclasses import dataclass

from drivers.emulator import Emitter, Emulator, Scenario
from testbench.arrays import Array
from testbench.numerics import power_db
from testbench.scene.waves import likeness
from testbench.session import Session
from testbench.sinr.heard import FEWEST_SNAPSHOTS, Heard

_NEW_POWER_DB = 30.0
_SAME_DIRECTION = 0.95


@dataclass(frozen=True)
class Marker:
    name: str
    injected: bool
    angle_deg: float
    power_db: float
    wanted: bool = False
    on: bool = True
    is_echo: bool = False
    is_heard: bool = False
    """Whether it was found in the samples, and is not known beforehand."""

    @property
    def key(self) -> tuple[str, bool]:
        return self.name, self.injected


def markers(
    emitters: tuple[Emitter, ...], injected: bool, time_s: float, array: Array
) -> list[Marker]:
    """Where each source, and each of its echoes, is at `time_s`."""
    found = []
    for each in emitters:
        if not each.splitter:
            places = [(float(each.angle_at(time_s)), 0.0)]
            places += [(echo.angle_deg, echo.gain_db) for echo in each.echoes]
            on = bool(each.is_on(time_s))
            found += [
                Marker(
                    each.name,
                    injected,
                    array.folded(angle),
                    each.power_db + gain,
                    each.wanted,
                    on,
                    number > 0,
                )
                for number, (angle, gain) in enumerate(places)
            ]
    return found


def heard_markers(heard: Heard, injected: list[Marker]) -> list[Marker]:
    """The sources of the account that have a bearing, but for those that were injected."""
    account, listening = heard.account, heard.listenings[None]
    if account.snapshots < FEWEST_SNAPSHOTS:
        return []
    array, found = account.array, []
    for source in account.placed:
        is_wanted = listening is not None and source.parts[0] in listening.wanted.parts
        # Of a source's grating lobes, the mark stands on the one in the sector.
        angle_deg = (
            listening.wanted.wave.angle_deg if listening and is_wanted else source.wave.angle_deg
        )
        known = array.steering([each.angle_deg for each in injected])
        if not (likeness(array.steering(angle_deg), known) > _SAME_DIRECTION).any():
            level_db = float(power_db(source.power / account.noise_level))
            name = f"{angle_deg:.1f}°"
            found.append(
                Marker(name, False, array.folded(angle_deg), level_db, is_wanted, is_heard=True)
            )
    return found


class SceneEditor:
    """A new source belongs to the emulator if one is running, and is otherwise injected."""

    def __init__(self, session: Session, change: Callable[..., None]) -> None:
        self._session, self._change = session, change
        self._emulator = session.source if isinstance(session.source, Emulator) else None
        self._as_opened = self._emulator and self._emulator.scenario

    @property
    def edited(self) -> Scenario | None:
        """The emulator's scenario, if it is no longer the one that was opened."""
        now = self._emulator.scenario if self._emulator else None
        return None if now == self._as_opened else now

    def can_edit(self, marker: Marker) -> bool:
        """A recorded emulator's sources are in the samples for good."""
        return not (marker.is_echo or marker.is_heard) and (
            marker.injected or self._emulator is not None
        )

    def add(self, angle_deg: float) -> None:
        injected = self._emulator is None
        sources = self._sources(injected)
        names = (
            f"{'injected' if injected else 'interferer'} {n + 1}" for n in range(len(sources) + 1)
        )
        name = next(name for name in names if all(each.name != name for each in sources))
        self._store(
            injected, (*sources, Emitter(name=name, angle_deg=angle_deg, power_db=_NEW_POWER_DB))
        )

    def remove(self, marker: Marker) -> None:
        sources = self._sources(marker.injected)
        self._store(marker.injected, tuple(each for each in sources if each.name != marker.name))

    def move(self, marker: Marker, angle_deg: float, time_s: float) -> None:
        self._edit(marker, lambda each: each.moved_to(angle_deg, time_s))

    def set_power(self, marker: Marker, power_db: float) -> None:
        self._edit(marker, lambda each: each.changed(power_db=power_db))

    def turn_up(self, marker: Marker, gain_db: float) -> None:
        self._edit(marker, lambda each: each.changed(power_db=each.power_db + gain_db))

    def _edit(self, marker: Marker, edit: Callable[[Emitter], Emitter]) -> None:
        sources = self._sources(marker.injected)
        self._store(
            marker.injected,
            tuple(edit(each) if each.name == marker.name else each for each in sources),
        )

    def _sources(self, injected: bool) -> tuple[Emitter, ...]:
        if injected or self._emulator is None:
            return self._session.settings.inject
        return self._emulator.scenario.sources

    def _store(self, injected: bool, sources: tuple[Emitter, ...]) -> None:
        if injected or self._emulator is None:
            self._change(inject=sources)
        else:
            self._emulator.set_sources(sources)
