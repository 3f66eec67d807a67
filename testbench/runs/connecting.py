"""Connect a session to the outputs that were asked for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from testbench.acquisition.playback import Playback
from testbench.acquisition.sinks import SinkThread
from testbench.outputs.beam import BeamOutput
from testbench.session import Session
from testbench.stream.baseband import Baseband


def addresses(choices: Mapping[str, Any], key: str) -> list[str]:
    given = choices.get(key) or []
    return [given] if isinstance(given, str) else list(given)


def connect_outputs(session: Session, choices: Mapping[str, Any]) -> None:
    """Those of a bench's keys. The session closes them."""
    for address in addresses(choices, "output_to"):
        send_beam(session, address)


def send_beam(session: Session, address: str) -> SinkThread:
    info, settings = session.info, session.settings
    baseband = Baseband(info, settings.is_wide)
    dtype = np.dtype("f4" if settings.is_wide and not info.is_iq else "c8")
    beam = replace(
        info, channels=1, dtype=dtype, sample_rate_hz=baseband.sample_rate_hz, geometry=None
    )
    return session.add_sink(BeamOutput(address, beam, _keeps_own_pace(session)))


def _keeps_own_pace(session: Session) -> bool:
    return session.source.live or isinstance(session.source, Playback)
