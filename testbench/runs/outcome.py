"""What a run came to: each beamformer's settled SINR and last weights, and what went wrong."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from testbench.beamformers import BeamformerSet
from testbench.numerics import listed, wrap_deg
from testbench.processing.chain import HopResult
from testbench.session import Session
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
        sinr = {title: beam.sinr for title, beam in hop.beams.items() if beam.sinr is not None}
        self.add_scores(Scores(sinr, hop.optimum_db, hop.no_sinr_reason, hop.sinr_doubt))

    def add_scores(self, scores: Scores) -> None:
        self._recent.append(scores)
        self._since_change += 1

    def settled(self) -> Scores:
        if not self._recent:
            return Scores(reason="There were no samples.")
        last = list(self._recent)[-max(1, self._since_change // 4) :]
        sinr = {}
        for title in {title for scores in last for title in scores.sinr}:
            readings = [scores.sinr[title] for scores in last if title in scores.sinr]
            if 2 * len(readings) >= len(last):  # a reading now and then is chance
                bounds = [reading.bound for reading in readings]
                mean_db = float(np.mean([reading.db for reading in readings]))
                sinr[title] = Sinr(mean_db, readings[-1].method, max(bounds, key=bounds.count))
        best = [scores.optimum_db for scores in last if scores.optimum_db is not None]
        reason = next((scores.reason for scores in reversed(last) if scores.reason), "")
        return Scores(sinr, float(np.mean(best)) if best and sinr else None, reason, last[-1].doubt)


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
    chain, taken = session.pipeline.chain, session.acquisition
    weights = chain.weights
    if (again := chain.scorer.score_again(weights)) is not None and settling.hops:
        settling.add_scores(again)
    scores = settling.settled()
    beamformers = {}
    for title, member in chain.beamformers.members.items():
        sinr = scores.sinr.get(title)
        beamformers[title] = {
            "sinr_db": sinr and sinr.db,
            "sinr_method": sinr and sinr.method,
            "sinr_bound": sinr and sinr.bound,
            "tracked_deg": member.tracked_deg,
            "weights": weights[title],
        }
    summary = {
        "source": taken.info.origin,
        "channels": taken.info.channels,
        "snapshots": taken.snapshots,
        "sample_rate_hz": taken.info.sample_rate_hz,
        "hops": settling.hops,
        "look_deg": chain.settings.look_deg,
        "sector_deg": chain.settings.sector_deg,
        "calibrated": chain.correction.applied,
        "beamformers": beamformers,
        "optimum_sinr_db": scores.optimum_db,
        "no_sinr_reason": scores.reason if len(scores.sinr) < len(beamformers) else None,
        "skipped_snapshots": session.skipped_snapshots,
        "lost_snapshots": taken.lost_snapshots,
        "gaps_of_unknown_length": taken.unknown_gaps,
        "clipped_blocks": taken.clipped_blocks,
        "non_finite_snapshots": chain.beamformers.skipped_snapshots,
        "dead_channels": chain.beamformers.dead_channels,
    }
    faults = (
        _faults(summary) + _at_sector_edge(chain.beamformers) + [scores.doubt] * bool(scores.doubt)
    )
    return Outcome(summary | {"warnings": [*notices, *faults]}, scores, faults)


def _at_sector_edge(beamformers: BeamformerSet) -> list[str]:
    pinned = [
        title
        for title, each in beamformers.members.items()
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
