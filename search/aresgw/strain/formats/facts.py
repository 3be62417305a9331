"""A series' start, rate and detector, from the attributes and variables saved beside it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aresgw.gps import to_gps
from aresgw.settings import Hints
from aresgw.strain.source import MissingInformation, detector_in
from aresgw_engines.errors import InputError

SECONDS_PER = {
    **dict.fromkeys(("", "s", "sec", "second", "seconds"), 1.0),
    **{"ms": 1e-3, "us": 1e-6, "ns": 1e-9},
}
# Keys are compared in the form that `plain_key` gives them.
_STEP_KEYS = ("xspacing", "dx", "deltat", "dt", "timestep")
_RATE_KEYS = (
    *("fs", "samplerate", "samplingrate", "samplingfrequency", "samplefrequency"),
    *("srate", "sr", "rate"),
)
_START_KEYS = (
    *("xstart", "x0", "starttime", "t0", "gpsstart", "gpsstarttime", "startgps", "gps0"),
    *("tstart", "epoch", "start"),
)
_DETECTOR_KEYS = ("detector", "ifo", "channel", "name")
_COLUMN_KEYS = ("detectors", "ifos", "channels", "columns", "names")
_FREQUENCY_KEYS = ("deltaf", "df")


def plain_key(key: str) -> str:
    """Lower case, without the punctuation in which spellings differ."""
    return re.sub("[^a-z0-9]", "", key.lower())


def as_text(value: Any) -> str:
    """An attribute as text, whether it was saved as bytes, as a string or in an array of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def rate_from_step(step: float) -> float:
    """One over a step in seconds, allowing that 1/4096 was written as 0.000244, say."""
    if not step > 0:
        return math.inf
    power_of_two = 2.0 ** round(-math.log2(step))
    rounded = {float(f"{1 / power_of_two:.{digits}g}") for digits in range(3, 12)}
    return power_of_two if step in rounded else 1 / step


@dataclass(frozen=True)
class Facts:
    """What a file says of one series."""

    layers: Sequence[Mapping[str, Any]] = ()
    """Values by `plain_key`: the series' own first, then those of what contains it."""

    def find(self, keys: Sequence[str], detector: str | None = None) -> Any:
        """The first value under one of the keys, or None. One such as "t0_H1" goes before "t0"."""
        site = (detector or "").lower()
        for layer in self.layers:
            for key in keys:
                for form in (key + site, site + key, key):
                    if form in layer:
                        return layer[form]
        return None

    @property
    def seconds_per_unit(self) -> float | None:
        """Of the series' own axis; None if that is not time."""
        own = Facts(self.layers[:1])
        if own.find(_FREQUENCY_KEYS) is not None:
            return None
        return SECONDS_PER.get(as_text(own.find(("xunit", "xunits")) or "").lower())

    @property
    def column_names(self) -> list[str]:
        """The names of a two-dimensional array's rows or columns, if any are given."""
        names = self.find(_COLUMN_KEYS)
        if names is None:
            return []
        return re.findall(r"[^\s,;'\"\[\]]+", " ".join(map(as_text, np.ravel(names))))

    @property
    def channel(self) -> str:
        """The observatory's name for the series, if it was saved."""
        return as_text(Facts(self.layers[:1]).find(("channel", "name")) or "")

    def detector(self, name: str) -> str | None:
        """From the series' own attributes, else its `name`, else the file's attributes."""
        own, *outer = (
            [as_text(layer[key]) for key in _DETECTOR_KEYS if key in layer]
            for layer in self.layers or [{}]
        )
        texts = [*own, name, *(text for layer in outer for text in layer)]
        return next(filter(None, map(detector_in, texts)), None)

    def rate(self, detector: str | None = None) -> float | None:
        """In Hz."""
        if (step := self.find(_STEP_KEYS, detector)) is not None:
            return rate_from_step(float(as_text(_scalar(step))) * (self.seconds_per_unit or 1))
        rate = self.find(_RATE_KEYS, detector)
        return None if rate is None else float(as_text(_scalar(rate)).removesuffix("Hz"))

    def start(self, path: Path, hints: Hints, detector: str | None = None) -> float | None:
        """The GPS time of the first sample. None if the hints must give it."""
        value = self.find(_START_KEYS, detector)
        if value is None:
            return None
        stored = np.asarray(value)
        if stored.dtype.kind == "f" and stored.itemsize < 8:
            doubt = float(np.spacing(stored).max()) / 2
            if doubt > 1e-4:
                if hints.gps_start is not None:
                    return None
                raise MissingInformation(
                    f"{path}: its start time is a {stored.dtype}, which has too few digits: it "
                    f"may be off by {doubt:g} s. Give --gps-start GPS, or save it as float64.",
                    str(path),
                    "gps_start",
                )
        try:
            return to_gps(_scalar(value)) * (self.seconds_per_unit or 1)
        except InputError as error:
            raise InputError(f"{path}: its start, {error}") from error


def _scalar(value: Any) -> Any:
    return np.asarray(value).item()
