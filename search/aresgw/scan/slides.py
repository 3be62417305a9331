"""Time slides: scoring H1 against L1 from another time, where no real signal can coincide."""

import math

import numpy as np

from aresgw.scan.scoring import ScoredSlice, join_outputs, refining_step
from aresgw.scan.triggers import Triggers, merger_offsets
from aresgw_engines.engine import Engine


def turns_that_fit(length: float, step: float) -> int:
    """How many turns of a ring keep at least a step from zero lag, on either side."""
    return max(0, int(length // step) - 1)


class SlideRing:
    """A chunk's whitened L1 strain, laid end to end in a ring that turns by whole steps.

    Since the ring wraps round, every slide keeps the full live time.
    """

    def __init__(self, slices: list[ScoredSlice], engine: Engine) -> None:
        info = engine.info
        self._slices = slices
        self._engine = engine
        self._ring = np.concatenate([one.whitened[one.owned, 1] for one in slices])
        self._ring_times = np.concatenate([one.outputs.time for one in slices])
        self._first_outputs = np.cumsum([0] + [len(one.outputs) for one in slices])
        self._step = math.ceil(info.slide_step_seconds * info.sample_rate / info.output_step)

    @property
    def most_slides(self) -> int:
        """How many slides this chunk allows."""
        return turns_that_fit(len(self._ring), self._step)

    def score(self, slide: int, index: int) -> Triggers:
        """The outputs that slice `index` owns, with L1 turned by `slide` steps."""
        scored = self._slices[index]
        first = self._first_outputs[index] - scored.owned.start + slide * self._step
        places = (first + np.arange(len(scored.whitened))) % len(self._ring)
        slid = np.stack([scored.whitened[:, 0], self._ring[places]], axis=1)
        log_odds = self._engine.score(join_outputs(slid, self._engine.info)[None])[0]
        return Triggers(
            time=scored.outputs.time,
            stat=log_odds[scored.owned],
            offset=merger_offsets(log_odds, refining_step(self._engine.info))[scored.owned],
            slide=np.full(len(scored.outputs), slide, np.int32),
            l1_time=self._ring_times[places[scored.owned]],
        )
