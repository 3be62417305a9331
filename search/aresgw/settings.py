"""What a user can tell a search."""

import math
from dataclasses import dataclass, field

from aresgw_engines.errors import InputError

Interval = tuple[float, float]
"""GPS start and end."""
MAX_SLIDES = 10_000


@dataclass(frozen=True)
class Hints:
    """Facts about input files that do not state them."""

    sample_rate: float | None = None
    """In Hz."""
    gps_start: float | None = None
    """The GPS time of the first sample."""
    channels: tuple[str, ...] = ()
    """The frame channels, HDF5 datasets or table columns to read, where a file has several."""
    detectors: dict[str, str] = field(default_factory=dict)
    """File path to "H1" or "L1"."""


@dataclass(frozen=True)
class Settings:
    """How to search. None takes the model's own value."""

    threshold: float | None = None
    """Detections have log-odds above this."""
    cluster_window: float | None = None
    """Seconds within which triggers are one detection."""
    highpass: float = 15.0
    """In Hz; 0 for none."""
    save_series: bool = False
    """Keep every output of the network, not only those near the threshold and above."""
    time_slides: int = 0
    """How many slides to measure false-alarm rates from."""
    start: float | None = None
    """The GPS time from which to search."""
    end: float | None = None
    """The GPS time up to which to search."""
    quality: tuple[str, ...] = ("DATA", "CBC_CAT1")
    """GWOSC quality flags that data must pass."""
    vetoes: tuple[Interval, ...] = ()
    """GPS times to leave out."""
    chunk_seconds: float = 1024.0
    """The unit of work for workers and for resuming. Time slides wrap round within a chunk."""
    batch: int | None = None
    """Slices per engine call."""

    def __post_init__(self) -> None:
        for flag, value, low, high in (
            ("--threshold", self.threshold, -1e6, 1e6),
            ("--cluster-window", self.cluster_window, 0, 60),
            ("--highpass", self.highpass or None, 8, 100),
            ("--time-slides", self.time_slides, 0, MAX_SLIDES),
            ("--start", self.start, -1e6, 4e9),
            ("--end", self.end, -1e6, 4e9),
            ("--chunk-seconds", self.chunk_seconds, 1, 16384),
            ("--batch", self.batch, 1, 256),
        ):
            if value is not None and not (math.isfinite(value) and low <= value <= high):
                raise InputError(f"{flag} is {value:g}, but must lie between {low:g} and {high:g}.")
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise InputError("--end must come after --start.")

    @property
    def window(self) -> Interval:
        """From `start` to `end`, infinite where one is not given."""
        start = -math.inf if self.start is None else self.start
        return start, math.inf if self.end is None else self.end
