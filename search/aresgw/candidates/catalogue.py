"""Names of known events. `gwtc.csv` credits its source."""

import bisect
import csv
import functools
from pathlib import Path

MATCH_SECONDS = 0.3
"""Catalogue times are given to 0.1 s."""


@functools.cache
def events() -> dict[str, float]:
    """GPS time by name."""
    with Path(__file__).with_name("gwtc.csv").open() as file:
        return {
            name: float(gps)
            for name, gps in csv.reader(line for line in file if not line.startswith("#"))
        }


@functools.cache
def _by_time() -> tuple[list[float], list[str]]:
    return sorted(events().values()), sorted(events(), key=events().__getitem__)


def name_at(gps: float) -> str:
    """The event at this time, or ""."""
    times, names = _by_time()
    index = bisect.bisect_left(times, gps - MATCH_SECONDS)
    return names[index] if index < len(times) and times[index] <= gps + MATCH_SECONDS else ""
