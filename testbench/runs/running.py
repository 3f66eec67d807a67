"""Run a session to its end, alone or as one of many recordings."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivers.support.errors import BenchError, InputError
from testbench.config.bench import Bench, Span
from testbench.config.bench_files import NAMING_FILES
from testbench.runs.outcome import Outcome, Settling, outcome_of
from testbench.runs.results import write_results
from testbench.session import Session
from testbench.stream.description import Description


def run_to_end(
    session: Session,
    results: Path | None = None,
    force: bool = False,
    tick: Callable[[list[str]], None] = lambda notices: None,
) -> Outcome:
    """`tick` is called at least ten times a second, with any new warnings."""
    settling, notices, fault = Settling(), [], None
    with session, ExitStack() as stack:
        writer = None
        if results is not None:
            rate = session.pipeline.baseband.sample_rate_hz
            writer = stack.enter_context(write_results(results, session.source.info, rate, force))
        try:
            for hop in session.poll():
                if hop is not None:
                    settling.add(hop)
                    if writer is not None:
                        writer.add(hop)
                notices += (new := session.take_notices())
                tick(new)
        except BenchError as error:
            if not settling.hops or error not in (
                session.acquisition.error,
                session.acquisition.tape_error,
            ):
                raise
            fault = error  # the device or the disk gave up, but the results so far are good
        if not settling.hops:
            raise InputError(f"{session.source.info.origin} gave too few samples to beamform.")
    if fault is not None:
        raise fault
    return outcome_of(session, settling, notices)


@dataclass(frozen=True)
class Job:
    """One recording of a batch."""

    source: str
    description: Description
    choices: dict[str, Any]
    span: Span
    seconds: float | None
    snapshots: int | None
    results: Path | None
    force: bool

    def from_anywhere(self) -> "Job":
        """With whole paths, for a worker that runs in another folder."""
        files = {
            key: Path(name).resolve()
            for key, name in self.choices.items()
            if isinstance(name, str | Path) and key in NAMING_FILES and Path(name).exists()
        }
        source = str(Path(self.source).resolve()) if Path(self.source).exists() else self.source
        return replace(self, source=source, choices=self.choices | files)


def run_job(job: Job) -> Outcome | str:
    """The outcome, or the message of the error that stopped it."""
    try:
        bench = Bench.load(job.source, job.description, **job.choices)
        if not bench.is_recording:
            raise InputError(f"{job.source} is not a recording. Run a live source on its own.")
        settings = bench.settings()
        source = bench.open(span=job.span)
        session = Session(source, seconds=job.seconds, snapshots=job.snapshots, **settings)
        return run_to_end(session, job.results, job.force)
    except BenchError as error:
        return str(error)
