"""Scanning a stretch of strain while it grows.

Only new samples are conditioned, and only the newest minute goes through the network, but the
spectrum comes from a whole slice, as it does offline. Positions are samples at the model's rate,
counted from the span's origin.
"""

from dataclasses import dataclass

import numpy as np

from aresgw.followup.bank import RATE
from aresgw.followup.stage import MatchedFilterStage
from aresgw.followup.stretches import Pair, whiten_pair
from aresgw.live.feed import Usable
from aresgw.scan.excerpt import Excerpt
from aresgw.scan.geometry import make_span
from aresgw.scan.scoring import ScoredSlice, colour_remarks, score_whitened
from aresgw.scan.skipped import ROUNDING_SECONDS
from aresgw.scan.slices import ReadingLog, Slice
from aresgw.scan.triggers import Triggers
from aresgw.settings import Interval, Settings
from aresgw_engines.engine import Engine

HOLD_SECONDS = 0.625
"""An output waits for this much whitened strain after it: its ringdown, and any louder peak."""
WARM_UP_SECONDS = 16
"""After a gap, scoring waits for this much strain, since less gives a poor spectrum."""
SCORED_SECONDS = 64
"""DAIN takes its gain from what is scored, and this measures it to half a per cent."""


@dataclass(frozen=True)
class Scanned:
    """What one pass settled."""

    analysed: Interval
    outputs: Triggers
    candidates: Triggers
    """Ranked peaks. Those of the last pass's final moments may come again."""


class RollingScan:
    """One unbroken stretch, which begins with `first`. Mergers are sought within `wanted`."""

    def __init__(self, first: Usable, engine: Engine, settings: Settings, wanted: Interval) -> None:
        self._engine = engine
        self._info = info = engine.info
        self._settings = settings
        self._wanted = wanted
        self._start = first.start
        self._end = first.start
        self._span = make_span(first.tracks, first.start, first.end, info, settings.highpass)
        self._length = 0
        self._strain = np.empty((2, 0))
        """The last slice's worth before position `_length`, conditioned for the network."""
        self._wideband = np.empty((2, 0))
        """The same for the second stage."""
        self._settled_until = wanted[0]
        self._next_colour_check = 0

    def continues_with(self, piece: Usable) -> bool:
        """Whether there is no break in either detector before `piece`."""
        needed_from = max(self._start, self._end - 1) + ROUNDING_SECONDS
        joined = all(track.start <= needed_from for track in piece.tracks)
        return joined and abs(piece.start - self._end) < ROUNDING_SECONDS

    def extend(self, piece: Usable) -> None:
        """Condition the samples that `piece` completes."""
        info = self._info
        rate = info.sample_rate
        highpass = self._settings.highpass
        self._end = piece.end
        self._span = span = make_span(piece.tracks, self._start, self._end, info, highpass)
        places = (self._length, span.length // info.output_step * info.output_step)
        if places[1] <= places[0]:
            return
        excerpts = [Excerpt(span, track, rate, *places) for track in span.tracks]

        def grown(held: np.ndarray, new_rate: int) -> np.ndarray:
            new = np.stack([one.conditioned(*places, highpass, new_rate) for one in excerpts])
            return np.hstack([held, new])[:, -info.slice_samples * new_rate // rate :]

        self._strain = grown(self._strain, rate)
        self._wideband = grown(self._wideband, RATE)
        self._length = places[1]

    def _whole_seconds(self) -> int:
        return self._strain.shape[1] // self._info.sample_rate

    def _wideband_slice(self) -> tuple[np.ndarray, float]:
        seconds = self._whole_seconds()
        end = self._span.origin + self._length / self._info.sample_rate
        return self._wideband[:, -seconds * RATE :], end - seconds

    def whitened_pair(self) -> Pair:
        """The strain as the second stage saw it in the last pass."""
        return whiten_pair(*self._wideband_slice(), self._span)

    def scan(self, log: ReadingLog, to_the_end: bool = False) -> Scanned | None:
        """Settle the outputs that have enough strain after them; or, before a gap, all."""
        info = self._info
        rate = info.sample_rate
        step = info.output_step / rate
        seconds = self._whole_seconds()
        if seconds * rate < info.min_slice_samples or (
            seconds < WARM_UP_SECONDS and not to_the_end
        ):
            return None
        wideband = self._wideband_slice()
        count = min(info.outputs(seconds * rate), info.outputs(SCORED_SECONDS * rate))
        last = wideband[1] + info.first_output / rate + (info.outputs(seconds * rate) - 1) * step
        times = last - step * np.arange(count)[::-1]

        start = max(self._settled_until, times[0] - step / 2)
        end = min(last + step / 2 - (0 if to_the_end else HOLD_SECONDS), self._wanted[1])
        if end <= start:
            return None
        # A peak near the boundary may move across it from one pass to the next, so it is sought a
        # window back. To be known as a peak, it needs another window on either side.
        window = info.cluster_window_seconds
        context = (start - 2 * window, end + window)
        owned = slice(*np.searchsorted(times, context).tolist())
        part = Slice(self._strain[:, -seconds * rate :], times, owned, context, wideband)
        if self._length >= self._next_colour_check:
            log.notes += colour_remarks(part, self._span, info)
            self._next_colour_check = self._length + info.slice_samples

        scored = self._score(part)
        peaks = MatchedFilterStage(self._span, info, self._settings).check(scored, log)
        earliest = max(start - window, self._settings.window[0])
        self._settled_until = end
        outputs = _within(scored.outputs, start, end)
        return Scanned((start, end), outputs, _within(peaks, earliest, end))

    def _score(self, part: Slice) -> ScoredSlice:
        whitened = self._engine.whiten(part.strain[None])
        newest = whitened[..., -len(part.times) * self._info.output_step :]
        (scored,) = score_whitened([part], newest, self._span, self._engine)
        return scored


def _within(triggers: Triggers, start: float, end: float) -> Triggers:
    return triggers.select((triggers.time >= start) & (triggers.time < end))
