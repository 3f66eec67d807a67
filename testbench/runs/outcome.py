"""What a run came to: each beamformer's settled SINR and last weights, and what went wrong."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from testbench.numerics import listed, wrap_deg
from testbench.processing.chain import Beam, HopResult
from testbench.session import Session
from testbench.sinr.aims import joined
from testbench.sinr.scores import Scores, Sinr

_MOST_HOPS_AVERAGED = 64


class Settling:
    """The mean SINR, in dB, over the last quarter of the hops since the settings last changed."""

    def __init__(self) -> None:
        self._recent: deque[Scores] = deque(maxlen=_MOST_HOPS_AVERAGED)
        self._settings: object = None
        self._since_change = 0
        self.hops = 0

    def add(self, hop: HopResult) -> None:
        if hop.settings is not self._settings:
            self._settings, self._since_change = hop.settings, 0
        self.hops += 1
        self.add_scores(hop.scores)

    def add_scores(self, scores: Scores) -> None:
        self._recent.append(scores)
        self._since_change += 1

    def settled(self) -> Scores:
        if not self._recent:
            return Scores(reason="There were no samples.")
        last = list(self._recent)[-max(1, self._since_change // 4) :]
        own = {title: _mean([each.of(title) for each in last]) for title in last[-1].elsewhere}
        return joined(_mean(last), own)


def _mean(hops: list[Scores]) -> Scores:
    sinr = {}
    for title in {title for scores in hops for title in scores.sinr}:
        readings = [scores.sinr[title] for scores in hops if title in scores.sinr]
        if 2 * len(readings) >= len(hops):  # a reading now and then is chance
            bounds = [reading.bound for reading in readings]
            mean_db = float(np.mean([reading.db for reading in readings]))
            sinr[title] = Sinr(mean_db, readings[-1].method, max(bounds, key=bounds.count))
    best = [scores.optimum_db for scores in hops if scores.optimum_db is not None]
    reason = next((scores.reason for scores in reversed(hops) if scores.reason), "")
    return Scores(sinr, float(np.mean(best)) if best and sinr else None, reason, hops[-1].doubt)


@dataclass(frozen=True)
class Outcome:
    """`summary` is what `run --json` prints."""

    summary: dict[str, Any]
    scores: Scores
    faults: list[str]
    """Those of its warnings that could only be given at the end."""

    def with_more(self, **keys: Any) -> "Outcome":
        return replace(self, summary=self.summary | keys)


def outcome_of(session: Session, settling: Settling, notices: Iterable[str] = ()) -> Outcome:
    """Call this once the session has ended."""
    learnt, intake = session.learnt(), session.intake
    if learnt.scores is not None and settling.hops:
        settling.add_scores(learnt.scores)
    scores = settling.settled()
    beamformers = {}
    for title, beam in learnt.beams.items():
        sinr = scores.sinr.get(title)
        beamformers[title] = {
            "look_deg": beam.look_deg,
            "sector_deg": beam.sector_deg,
            "sinr_db": sinr and sinr.db,
            "sinr_method": sinr and sinr.method,
            "sinr_bound": sinr and sinr.bound,
            "optimum_sinr_db": scores.of(title).optimum_db,
            "no_sinr_reason": None if sinr else scores.of(title).reason,
            "tracked_deg": beam.tracked_deg,
            "weights": beam.weights,
        }
    reasons = [scores.of(title).reason for title in beamformers if title not in scores.sinr]
    info = session.source.info
    summary = {
        "source": info.origin,
        "channels": info.channels,
        "snapshots": intake.snapshots,
        "sample_rate_hz": info.sample_rate_hz,
        "hops": settling.hops,
        "look_deg": learnt.settings.look_deg,
        "sector_deg": learnt.settings.sector_deg,
        "calibrated": learnt.calibrated,
        "beamformers": beamformers,
        "optimum_sinr_db": scores.optimum_db,
        "no_sinr_reason": " ".join(dict.fromkeys(reasons)) or None,
        "skipped_snapshots": session.skipped_snapshots,
        "lost_snapshots": intake.losses.snapshots,
        "gaps_of_unknown_length": intake.losses.unknown_gaps,
        "clipped_blocks": intake.clipped_blocks,
        "non_finite_snapshots": learnt.non_finite_snapshots,
        "dead_channels": learnt.dead_channels,
    }
    faults = _faults(summary) + _at_sector_edge(learnt.beams) + [scores.doubt] * bool(scores.doubt)
    return Outcome(summary | {"warnings": [*notices, *faults]}, scores, faults)


def _at_sector_edge(beams: Mapping[str, Beam]) -> list[str]:
    pinned = [
        title
        for title, each in beams.items()
        if each.tracked_deg is not None
        and abs(wrap_deg(each.tracked_deg - each.look_deg)) > 0.995 * each.sector_deg > 0
    ]
    text = (
        f"{', '.join(pinned)} found the source at the very edge of the sector. It may lie outside, "
        "or be an interferer beside the beam: check with testbench doa."
    )
    return [text] * bool(pinned)


def _faults(summary: dict[str, Any]) -> list[str]:
    texts = {
        "skipped_snapshots": "Processing fell behind, and skipped {:,} snapshots. A recording "
        "still holds them. Use fewer beamformers or a longer --hop.",
        "lost_snapshots": "The source lost {:,} snapshots.",
        "gaps_of_unknown_length": "The source had gaps of unknown length: {:,}.",
        "clipped_blocks": "The ADC clipped in {:,} blocks, which fills the nulls. Lower the gain.",
        "non_finite_snapshots": "Skipped {:,} snapshots that hold NaN or infinity.",
    }
    faults = [text.format(summary[key]) for key, text in texts.items() if summary[key]]
    if dead := summary["dead_channels"]:
        faults.append(f"Left out as dead: channel {listed(dead)}.")
    return faults
