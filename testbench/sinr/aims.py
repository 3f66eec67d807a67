"""Score each beam for the source that it is aimed at."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from testbench.sinr.scores import Observation, Scorer, Scores

Value = TypeVar("Value")


class Scorers:
    """`main` scores for the run's wanted source, and each of `elsewhere` for one beam's own."""

    def __init__(self, main: Scorer, elsewhere: Mapping[str, Scorer]) -> None:
        self.main, self._elsewhere = main, elsewhere

    def score(self, seen: Observation) -> Scores:
        if not self._elsewhere:
            return self.main.score(seen)

        def part(title: str | None) -> Observation:
            weights, outputs = (self._of(title, each) for each in (seen.weights, seen.outputs))
            return replace(seen, weights=weights, outputs=outputs, beam=title)

        own = {title: scorer.score(part(title)) for title, scorer in self._elsewhere.items()}
        return joined(self.main.score(part(None)), own)

    def score_again(self, weights: Mapping[str, np.ndarray]) -> Scores | None:
        """Other weights in the last hop's scene, if no method needs fresh samples for that."""
        main = self.main.score_again(self._of(None, weights))
        own = {
            title: scores
            for title, scorer in self._elsewhere.items()
            if (scores := scorer.score_again(self._of(title, weights))) is not None
        }
        return joined(main, own) if main is not None and len(own) == len(self._elsewhere) else None

    def _of(self, title: str | None, values: Mapping[str, Value]) -> dict[str, Value]:
        """Those of one beam that is aimed elsewhere; for None, those of all the other beams."""
        if title is not None:
            return {title: values[title]}
        return {key: value for key, value in values.items() if key not in self._elsewhere}


def joined(main: Scores, elsewhere: Mapping[str, Scores]) -> Scores:
    sinr = {title: each for title, each in main.sinr.items() if title not in elsewhere}
    sinr |= {title: own.sinr[title] for title, own in elsewhere.items() if title in own.sinr}
    return replace(main, sinr=sinr, elsewhere=elsewhere)
