"""Connect a session to the outputs that were asked for."""

from dataclasses import replace

import numpy as np

from testbench.acquisition.playback import Playback
from testbench.acquisition.sinks import SinkThread
from testbench.config.bench import Bench
from testbench.outputs.beam import BeamOutput
from testbench.outputs.weights import WeightsOutput
from testbench.session import Session
from testbench.stream.baseband import Baseband


def connect_outputs(session: Session, bench: Bench) -> None:
    """The session closes them."""
    for address in bench.addresses("output_to"):
        send_beam(session, address)
    for address in bench.addresses("weights_to"):
        send_weights(session, address)


def send_weights(session: Session, address: str) -> SinkThread:
    rate_hz = session.baseband.sample_rate_hz
    return session.add_sink(WeightsOutput(address, rate_hz, _keeps_own_pace(session)))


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
