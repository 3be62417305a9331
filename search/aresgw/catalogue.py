"""Names of known events. `gwtc.csv` credits its source."""

import csv
import functools
from pathlib import Path

MATCH_SECONDS = 0.3
"""Catalogue times are given to 0.1 s."""


@functools.cache
def events() -> dict[str, float]:
    """GPS time by name."""
    with Path(__file__).with_name("gwtc.csv").open() as file:
        return {name: float(gps) for name, gps in csv.reader(line for line in file if not line.startswith("#"))}


def name_at(gps: float) -> str:
    """The event at this time, or ""."""
    return next((name for name, time in events().items() if abs(time - gps) <= MATCH_SECONDS), "")
