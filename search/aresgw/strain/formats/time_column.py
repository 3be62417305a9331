"""Sample rate and start from a column of times, which may have gaps and too few digits."""

import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from aresgw.settings import Hints
from aresgw.strain.source import MissingInformation, Reader, Samples, Series, frequency_domain
from aresgw_engines.errors import InputError

_BLOCK = 2**20
_ROUNDING = 5e-7
"""Twice the spacing of float64 values at today's GPS times."""
_MAX_PIECES = 10_000
_TIME_NAME = re.compile(r"(?i)^(t|ts|tt|secs?|seconds?|zeit|temps|tiempo)($|[ _(\[/])|time|gps")
_FREQUENCY_NAME = re.compile(r"(?i)^(f|hz)($|[ (\[/])|^(sample_)?freq")


def is_time_name(name: str) -> bool:
    """Whether a column or dataset of this name holds times."""
    return bool(_TIME_NAME.search(name)) and not re.search("(?i)strain|series", name)


def is_frequency_name(name: str) -> bool:
    """Whether a column or dataset of this name holds frequencies."""
    return bool(_FREQUENCY_NAME.search(name))


def timed_candidates(
    read_times: Reader,
    rows: int,
    series: Callable[[int, int], list[Series]],
    path: Path,
    hints: Hints,
) -> list[Series]:
    """Split rows at gaps in time; `series(first row, count)` gives the candidates of each piece."""
    head = read_times(0, min(rows, _BLOCK))
    steps = np.diff(head)
    if not np.isfinite(head).all():
        raise InputError(f"{path}: the time column has empty or NaN entries. Remove those rows.")
    resolution = _resolution(head)
    if np.count_nonzero(steps) < 2 or resolution > 1:
        if hints.sample_rate is None or hints.gps_start is None:
            raise MissingInformation(
                f"{path}: its times have too few digits to give a sample rate and a start. Save "
                "them with six decimals, or give --sample-rate HZ and --gps-start GPS.",
                str(path),
                "gps_start" if hints.sample_rate else "sample_rate",
            )
        return series(0, rows)
    typical = float(np.median(steps))
    starts = [
        0,
        *_gap_rows(
            read_times, rows, max(1.5 * typical, typical + resolution * 1.01) + _ROUNDING, path
        ),
        rows,
    ]
    pieces = list(itertools.pairwise(starts))
    first, stop = max(pieces, key=lambda piece: piece[1] - piece[0])
    rate = _rate(read_times(first, min(stop, first + _BLOCK)), resolution)
    if typical >= 1 / 64 and head[0] < 100 and len(pieces) == 1 and 100 <= rows * typical <= 2**15:
        raise frequency_domain(path)  # No strain is this slow, but bins of frequency look so.

    # numpy.linspace(start, start + duration, samples) puts the last sample at the very end, so
    # its times run one sample long.
    whole_rate = round(rate * rows / (rows - 1)) if np.isfinite(rate) else 0
    slack = (resolution + _ROUNDING) * rate**2 / rows
    # Rounded times fit several rates, so a usual one is never given up for an odd one.
    is_more_usual = whole_rate % 4 == 0 and rate % 4 != 0
    stretched = is_more_usual and abs(rate * rows / (rows - 1) - whole_rate) <= slack
    notes: tuple[str, ...] = ()
    if stretched and len(pieces) == 1:
        notes = (f"{path}: its times run one sample long, and are read as {whole_rate} Hz.",)

    found = []
    for first, stop in pieces:
        start = _start(read_times, first, stop, rate, resolution, path)
        for one in series(first, stop - first):
            # Times that begin at zero count from the start that is given elsewhere.
            origin = (one.start or hints.gps_start or 0.0) if head[0] == 0 else 0.0
            true_rate = whole_rate if notes else rate
            found.append(replace(one, rate=true_rate, start=origin + start, notes=notes))
    return found


def _resolution(times: Samples) -> float:
    """The step to which the times were rounded, or 0 if they were not."""
    steps = np.diff(times)
    if (steps == 0).mean() > 0.5 and (steps > 0).any():
        return float(steps[steps > 0].min())
    return next(
        (
            10.0**-digits
            for digits in range(7)
            if np.abs(times.round(digits) - times).max() < 1.3e-7
        ),
        0.0,
    )


def _gap_rows(read_times: Reader, rows: int, longest_step: float, path: Path) -> list[int]:
    found: list[int] = []
    for first in range(0, rows - 1, _BLOCK):
        steps = np.diff(read_times(first, min(rows, first + _BLOCK + 1)))
        if not (steps >= 0).all():
            row = first + int(np.argmin(steps >= 0)) + 2
            raise InputError(
                f"{path}: time runs backwards or is missing at data row {row}. Sort the rows by "
                "time."
            )
        found += (first + 1 + np.flatnonzero(steps > longest_step)).tolist()
        if len(found) > _MAX_PIECES:
            raise InputError(
                f"{path}: the times are not evenly spaced. Resample the strain at a constant rate."
            )
    return found


def _rate(times: Samples, resolution: float) -> float:
    """The fitted rate in Hz, snapped to a simple number where the times' rounding allows."""
    span = times[-1] - times[0]
    if span <= 0:
        return 0.0
    rate = (len(times) - 1) / span
    for simple in (2.0 ** round(np.log2(rate)), float(round(rate))):
        if abs(simple / rate - 1) <= (1.01 * resolution + _ROUNDING) / span:
            return simple
    return float(rate)


def _start(
    read_times: Reader, first: int, stop: int, rate: float, resolution: float, path: Path
) -> float:
    """The start that agrees with every rounded time."""
    low = np.inf
    high = -np.inf
    for block in range(first, stop, _BLOCK):
        times = read_times(block, min(stop, block + _BLOCK))
        implied = times - (block - first + np.arange(len(times))) / (rate or np.inf)
        low = min(low, implied.min())
        high = max(high, implied.max())
    if not rate or high - low > resolution + 0.1 / rate + _ROUNDING:
        raise InputError(
            f"{path}: the times are not evenly spaced (rows are missing, repeated or irregular). "
            "Save every sample once, with six decimals in its time."
        )
    start = (low + high) / 2
    slack = max(resolution - (high - low), 0) / 2 + _ROUNDING
    on_grid = round(start * rate) / rate
    return float(on_grid if abs(on_grid - start) <= slack else start)
