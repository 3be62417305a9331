"""Putting files that arrive in any order into one run of time: each moment usable, or a gap."""

import math
from dataclasses import dataclass

from aresgw import intervals
from aresgw.live.watcher import READ_AHEAD_SECONDS, Arrival
from aresgw.scan.plan import excluded_times, overlapping_pairs
from aresgw.scan.skipped import ROUNDING_SECONDS, Skipped, account
from aresgw.settings import Interval, Settings
from aresgw.strain.tracks.health import bad_samples
from aresgw.strain.tracks.track import Track, join
from aresgw_engines.metadata import DETECTORS

_KEPT_SECONDS = 6
"""Strain stays this long behind the cursor, for the filters and for naming its files."""


@dataclass(frozen=True)
class Usable:
    """GPS times for which both detectors have good strain."""

    start: float
    end: float
    tracks: tuple[Track, Track]
    """H1 and L1. They reach some seconds back before `start`, if there was strain."""


class Feed:
    """Moves a cursor through GPS time, as far as both detectors' strain or its lateness allows.

    Args:
        settings: The quality flags, vetoes and segments to honour.
        late_seconds: How long to wait for missing strain, once later strain has come.
        start: Strain before this GPS time is not wanted.
    """

    def __init__(self, settings: Settings, late_seconds: float, start: float) -> None:
        self._settings = settings
        self._late_seconds = late_seconds
        self._arrivals: list[Arrival] = []
        self._has_begun = False
        self._last_taken = -math.inf
        """When the strain just before the cursor had appeared, on the follower's clock."""
        self.cursor = start
        """Everything before this GPS time has been handed on."""
        self.problems: list[str] = []
        """Files that could be opened but not read."""

    def _ahead(self) -> list[Arrival]:
        return [one for one in self._arrivals if one.source.end > self.cursor + ROUNDING_SECONDS]

    @property
    def waiting_at(self) -> float | None:
        """The start of the strain that it holds and has not handed on; None if there is none."""
        return min((max(one.source.start, self.cursor) for one in self._ahead()), default=None)

    def add(self, arrivals: list[Arrival]) -> None:
        """Take new strain. A file that has grown replaces its earlier self."""
        grown = {(one.source.path, one.source.start) for one in arrivals}
        self._arrivals = arrivals + [
            one for one in self._arrivals if (one.source.path, one.source.start) not in grown
        ]

    def advance(self, now: float, closed_from: float) -> list[Usable | Skipped]:
        """The next stretch of time, in order; empty if it must wait.

        Args:
            now: Seconds on the follower's clock.
            closed_from: From this GPS time on there are files that have not been opened yet.
        """
        keep_from = self.cursor - _KEPT_SECONDS
        self._arrivals = [one for one in self._arrivals if one.source.end > keep_from]
        first = self.waiting_at
        if first is None:
            return []
        start = self.cursor if self._has_begun else first
        sources = [one.source for one in self._arrivals]
        tracks = [join([one for one in sources if one.detector == name], []) for name in DETECTORS]
        shared = [
            (pair, times)
            for pair, times in overlapping_pairs(*tracks)
            if times[1] > start + ROUNDING_SECONDS
        ]
        resumes = shared[0][1][0] if shared else math.inf
        if resumes <= start + ROUNDING_SECONDS:
            pair, (_, end) = shared[0]
            end = min(end, start + READ_AHEAD_SECONDS)
            pieces = self._sort_out(pair, start, end)
            used = [one for one in self._ahead() if one.source.start < end]
            self._last_taken = max(one.seen for one in used)
        else:
            limit = min(resumes, closed_from)
            end = min(limit, self._overdue_until(now, has_later_strain=math.isfinite(limit)))
            pieces = [*self._gaps(tracks, start, end)]
        if pieces:
            self.cursor = end
            self._has_begun = True
        return pieces

    def _overdue_until(self, now: float, has_later_strain: bool) -> float:
        """The GPS time up to which whatever is still missing is late."""
        ends = []
        for one in self._ahead():
            wait = self._late_seconds
            if not has_later_strain:  # The newest file's partner may take its length to write.
                wait = max(wait, one.source.end - one.source.start - 1)
            if now - max(one.seen, self._last_taken) >= wait:
                ends.append(one.source.end)
        return max(ends, default=-math.inf)

    def _gaps(self, tracks: list[list[Track]], start: float, end: float) -> list[Skipped]:
        hanford, livingston = (
            intervals.subtract([(start, end)], [(one.start, one.end) for one in own])
            for own in tracks
        )
        lacking = {
            "H1 and L1": intervals.intersect(hanford, livingston),
            "H1": hanford,
            "L1": livingston,
        }
        causes = [
            Skipped(*times, f"no {names} strain came within {self._late_seconds:g} s")
            for names, own in lacking.items()
            for times in own
        ]
        return account([(start, end)], causes)

    def _sort_out(
        self, pair: tuple[Track, Track], start: float, end: float
    ) -> list[Usable | Skipped]:
        """Divide time that both detectors cover into what is usable and what is not."""
        sources = [source for track in pair for _, source in track.parts]
        causes = excluded_times(sources, self._settings, [(start, end)])
        for name, track in zip(DETECTORS, pair, strict=True):
            causes += [
                Skipped(*times, f"{name} has {cause}")
                for times, cause in self._bad_times(track, start, end)
            ]
        bad = [(one.start, one.end) for one in causes]
        skipped = account(intervals.intersect([(start, end)], bad), causes)
        usable = [Usable(*times, pair) for times in intervals.subtract([(start, end)], bad)]
        pieces: list[Usable | Skipped] = [*usable, *skipped]
        return sorted(pieces, key=lambda one: one.start)

    def _bad_times(self, track: Track, start: float, end: float) -> list[tuple[Interval, str]]:
        # A second of earlier strain shows the usual size of the samples, and any run that began.
        first = max(0, round((start - 1 - track.start) * track.rate))
        stop = round((end - track.start) * track.rate)
        problems: list[str] = []
        values = track.read(first, stop, problems)
        self.problems += problems
        origin = track.start + first / track.rate
        return [
            (
                (origin + low / track.rate, origin + high / track.rate),
                "an unreadable file" if problems else cause,
            )
            for low, high, cause in bad_samples(values)
        ]
