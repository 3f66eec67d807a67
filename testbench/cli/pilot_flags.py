"""The flags that say where a pilot is, and what it is."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.support.errors import InputError

if TYPE_CHECKING:
    from drivers.source import StreamInfo
    from testbench.calibration.setup import Setup
    from testbench.stream.band_captures import BandCapture

_PANEL = "The pilot"


@dataclass(frozen=True)
class PilotFlags:
    angle: Annotated[
        list[str] | None,
        typer.Option(
            help="Its direction; 90 is broadside. For several, repeat this or write 60,90,120.",
            metavar="DEG",
            rich_help_panel=_PANEL,
        ),
    ] = None
    elevation: Annotated[
        str | None,
        typer.Option(
            help="Its elevation: one for all angles, or one for each, as in 0,30,60.",
            metavar="DEG",
            rich_help_panel=_PANEL,
        ),
    ] = None
    splitter: Annotated[
        bool,
        typer.Option("--splitter", help="It is cabled to every input.", rich_help_panel=_PANEL),
    ] = False
    range_m: Annotated[
        float | None,
        typer.Option(
            help="Its distance from the array's centre, if near.",
            metavar="M",
            rich_help_panel=_PANEL,
        ),
    ] = None
    range_wavelengths: Annotated[
        float | None,
        typer.Option(help="The same, in wavelengths.", metavar="R", rich_help_panel=_PANEL),
    ] = None

    @property
    def angles_deg(self) -> tuple[float, ...]:
        if self.angle and self.splitter:
            raise InputError("A pilot through a splitter has no angle. Keep --angle or --splitter.")
        try:
            return tuple(float(part) for text in self.angle or () for part in text.split(","))
        except ValueError:
            raise InputError(
                f"--angle takes degrees, as in 90 or 60,90,120, not {self.angle}."
            ) from None

    @property
    def elevations_deg(self) -> tuple[float, ...]:
        try:
            given = tuple(map(float, self.elevation.split(","))) if self.elevation else ()
        except ValueError:
            raise InputError(f"--elevation takes degrees, not {self.elevation!r}.") from None
        return given * len(self.angles_deg) if len(given) == 1 else given

    def at(self, angles_deg: list[float]) -> "PilotFlags":
        """Where a turntable really stopped, which must not take a line's pilot past its end."""
        asked = self.angles_deg
        kept = (old if old % 180 == 0 else new for old, new in zip(asked, angles_deg, strict=True))
        return replace(self, angle=[f"{each:.3f}" for each in kept])

    def setup(
        self, info: "StreamInfo", tone_hz: float | None, coupling: bool | None = None
    ) -> "Setup":
        from testbench.calibration.setup import Setup
        from testbench.stream.description import assumed_array

        distance = self.range_wavelengths
        if self.range_m is not None:
            if info.carrier_hz is None or info.geometry is None or distance is not None:
                raise InputError("--range-m needs --carrier-hz. Or give --range-wavelengths alone.")
            distance = self.range_m * info.carrier_hz / info.geometry.speed_m_s
        setup = Setup(self.angles_deg, distance, tone_hz, coupling, self.elevations_deg)
        if setup.angles_deg:
            setup.check(assumed_array(info))
        return setup

    def wide_setup(self, capture: "BandCapture") -> "Setup":
        return self.setup(replace(capture.info, carrier_hz=capture.bands.centre_hz), None)
