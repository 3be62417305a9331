"""Joining one detector's sources into continuous tracks."""

from dataclasses import dataclass, replace

import numpy as np

from aresgw.strain.source import Samples, Source
from aresgw_engines.errors import InputError

_ALIGNMENT = 0.05
"""Sources join if their samples line up within this fraction of a sample."""
_COMPARED_SECONDS = 128
_SALVAGE_SECONDS = 8
"""Damage inside a file is narrowed down to stretches of this length."""


def _read(source: Source, first: int, stop: int, problems: list[str]) -> Samples:
    try:
        values = source.read(first, stop)
        if len(values) != stop - first:
            raise ValueError("it has become shorter")
    except (OSError, KeyError, ValueError, RuntimeError, InputError) as error:
        if isinstance(error, OSError) and stop - first > _SALVAGE_SECONDS * source.rate:
            middle = (first + stop) // 2
            return np.concatenate(
                [_read(source, first, middle, problems), _read(source, middle, stop, problems)]
            )
        problems.append(
            f"{source.path}: part of it cannot be read ({error}). Download or copy it again."
        )
        return np.full(stop - first, np.nan)
    return values


@dataclass(frozen=True)
class Track:
    """Evenly sampled strain without a break.

    Each part is a source with the index of its first sample.
    """

    start: float
    rate: int
    length: int
    parts: tuple[tuple[int, Source], ...]

    @property
    def end(self) -> float:
        """GPS time just after the last sample."""
        return self.start + self.length / self.rate

    def near(self, start: float, end: float) -> "Track":
        """The same track without the sources that lie outside these times."""
        return replace(
            self,
            parts=tuple(part for part in self.parts if part[1].end > start and part[1].start < end),
        )

    def read(self, first: int, stop: int, problems: list[str]) -> Samples:
        """Samples `first` to `stop`.

        What cannot be read is NaN, and its cause goes into `problems`.
        """
        values = None
        for offset, source in self.parts:
            low = max(first, offset)
            high = min(stop, offset + source.length)
            if low >= high:
                continue
            piece = _read(source, low - offset, high - offset, problems)
            if values is None and len(piece) == stop - first:
                values = piece
                continue
            values = np.full(stop - first, np.nan) if values is None else values
            target = values[low - first : high - first]
            np.copyto(target, piece, where=np.isnan(target))
        return np.full(stop - first, np.nan) if values is None else values


def _check_agreement(track: Track, source: Source, offset: int) -> None:
    """Overlapping files must hold the same strain, or there is no telling which one is meant."""
    count = min(track.length - offset, source.length, _COMPARED_SECONDS * track.rate)
    old = track.read(offset, offset + count, [])
    new = replace(track, parts=((0, source),)).read(0, count, [])
    both = np.isfinite(old) & np.isfinite(new) & (old != 0) & (new != 0)
    if both.any() and np.abs(old - new)[both].max() > 1e-5 * np.abs(old[both]).max():
        other = next(part.path for _, part in track.parts if part.end > source.start)
        raise InputError(
            f"{other} and {source.path} hold different {source.detector} strain for the same time, "
            f"from GPS {source.start:.3f}. Give only one of them."
        )


def join(sources: list[Source], notes: list[str]) -> list[Track]:
    """Tracks in order of time. Those that could not be joined may still overlap."""
    tracks: list[Track] = []
    for source in sorted(
        sources, key=lambda one: (one.start, -one.length / one.rate, one.rate, one.path)
    ):
        last = tracks[-1] if tracks else None
        if last and source.start < last.end - 1 / last.rate:
            notes.append(
                f"{source.path} overlaps other {source.detector} input; the shared time is "
                "analysed once."
            )
        position = (source.start - last.start) * last.rate if last else 0.0
        offset = round(position)
        if (
            last
            and source.rate == last.rate
            and abs(position - offset) < _ALIGNMENT
            and offset <= last.length
        ):
            if offset < last.length:
                _check_agreement(last, source, offset)
            length = max(last.length, offset + source.length)
            tracks[-1] = replace(last, length=length, parts=(*last.parts, (offset, source)))
        elif not last or source.end > last.end:
            tracks.append(Track(source.start, source.rate, source.length, ((0, source),)))
    return tracks
