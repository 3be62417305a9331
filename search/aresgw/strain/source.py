"""One evenly sampled stretch of one detector's strain, and how a file's claims become one."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from aresgw.intervals import runs
from aresgw.settings import Hints, Interval
from aresgw_engines.errors import InputError

Samples = NDArray[np.float64]
Reader = Callable[[int, int], Samples]
"""Returns samples `first` to `stop`. Readers are picklable, so that workers read their own data."""

RATE_LIMITS = (128, 65536)
MAX_SECONDS = 400 * 86400
_DETECTOR = re.compile(
    r"(?<![A-Za-z0-9])(H1|L1|V1|K1|G1|H2|Hanford|Livingston|Virgo)(?![A-Za-z0-9])", re.IGNORECASE
)
_SITE_NAMES = {"HANFORD": "H1", "LIVINGSTON": "L1", "VIRGO": "V1"}
_GWOSC_NAME = re.compile(r"^[A-Z]-([A-Z]\d)_")
_TRANSIENT_INJECTIONS = ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ")


class NotStrain(InputError):
    """The file is sound but holds something else. Inside a folder it is set aside."""


class MissingInformation(InputError):
    """The file leaves out something that `Hints` can supply; `field` names it."""

    def __init__(
        self, message: str, path: str = "", field: str = "", choices: Sequence[str] = ()
    ) -> None:
        super().__init__(message)
        self.path = path
        self.field = field
        self.choices = tuple(choices)


@dataclass(frozen=True)
class Source:
    """`flags` maps each GWOSC quality or injection flag to the times that fail it."""

    path: str
    detector: str
    start: float
    rate: int
    length: int
    read: Reader = field(repr=False)
    flags: dict[str, list[Interval]] = field(default_factory=dict)

    @property
    def end(self) -> float:
        """GPS time just after the last sample."""
        return self.start + self.length / self.rate

    @property
    def hardware_injections(self) -> list[Interval]:
        """Times with a transient hardware injection."""
        return [interval for name in _TRANSIENT_INJECTIONS for interval in self.flags.get(name, [])]


@dataclass(frozen=True)
class Candidate:
    """A series in a file, with whatever the file says about it."""

    name: str
    length: int
    read: Reader
    detector: str | None = None
    rate: float | None = None
    start: float | None = None
    flags: dict[str, list[Interval]] = field(default_factory=dict)


def detector_in(text: str) -> str | None:
    """The one detector that a name mentions.

    In GWOSC's file names "V1" is also a version, so their prefix wins.
    """
    if prefix := _GWOSC_NAME.match(text):
        return prefix[1]
    named = {_SITE_NAMES.get(name.upper(), name.upper()) for name in _DETECTOR.findall(text)}
    if len(named) > 1 and not {"H1", "L1"} <= named:
        named.discard("V1")
    return named.pop() if len(named) == 1 else None


def failing_times(
    mask: NDArray[np.integer], names: Sequence[str], start: float, step: float
) -> dict[str, list[Interval]]:
    """Unpack a GWOSC bit mask, in which a set bit means that the flag passes."""
    bits = mask.astype(np.int64)
    return {
        name: [
            (start + first * step, start + stop * step)
            for first, stop in runs((bits >> bit) & 1 == 0).tolist()
        ]
        for bit, name in enumerate(names)
    }


def choose(candidates: list[Candidate], path: Path, hints: Hints) -> list[Source]:
    """The strain among a file's series: those in the hints, else the only plausible ones."""
    chosen = [
        one for one in candidates if {one.name, one.name.rsplit("/", 1)[-1]} & set(hints.channels)
    ]
    chosen = chosen or [one for one in candidates if "strain" in one.name.lower()] or candidates
    if not chosen:
        raise NotStrain(
            f"{path}: holds no series of strain. Give a strain file, such as one from gwosc.org."
        )
    ordered = sorted(chosen, key=lambda one: (one.detector or "", one.start or 0))
    for first, second in itertools.pairwise(ordered):
        timed = first.start is not None and first.rate and second.start is not None
        apart = timed and (second.start or 0) > (first.start or 0) + (first.length - 1) / (
            first.rate or 1
        )
        if first.detector == second.detector and first.name != second.name and not apart:
            names = list(dict.fromkeys(one.name for one in chosen))
            listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
            message = (
                f"{path}: several series could be the strain ({listed}). "
                "Choose with --channel NAME."
            )
            raise MissingInformation(message, str(path), "channels", names)
    return [to_source(one, path, hints) for one in chosen]


def to_source(candidate: Candidate, path: Path, hints: Hints) -> Source:
    """Fill in what the file leaves out, from the hints and its name; refuse what cannot be true."""
    given = next(
        (name for file, name in hints.detectors.items() if Path(file).resolve() == path.resolve()),
        None,
    )
    if given and candidate.detector and given != candidate.detector:
        raise InputError(
            f"{path}: given as {given}, but it says that it is {candidate.detector}. Check --h1 "
            "and --l1."
        )
    detector = candidate.detector or given or detector_in(path.name)
    rate = hints.sample_rate if candidate.rate is None else candidate.rate
    start = hints.gps_start if candidate.start is None else candidate.start
    if detector is None or rate is None or start is None:
        missing = [
            need
            for value, *need in (
                (detector, "detectors", "detector", "--h1 FILE or --l1 FILE"),
                (rate, "sample_rate", "sample rate", "--sample-rate HZ"),
                (
                    start,
                    "gps_start",
                    "start time",
                    "--gps-start GPS (0 counts from the start of the file)",
                ),
            )
            if value is None
        ]
        _, what, flags = (" and ".join(column) for column in zip(*missing, strict=True))
        raise MissingInformation(
            f"{path}: does not state its {what}. Give {flags}.", str(path), missing[0][0]
        )
    if not (
        math.isfinite(rate)
        and RATE_LIMITS[0] <= rate <= RATE_LIMITS[1]
        and abs(rate / round(rate) - 1) < 1e-7
    ):
        raise InputError(
            f"{path}: a sample rate of {rate:.10g} Hz cannot be used. It must be a whole number "
            f"from {RATE_LIMITS[0]} to {RATE_LIMITS[1]} Hz, with times in seconds. Correct the "
            "file or resample it."
        )
    if not -1e6 <= start <= 4e9:
        raise InputError(
            f"{path}: {start:g} is not a GPS start time. Correct the file, or check --gps-start."
        )
    if not 0 < candidate.length <= MAX_SECONDS * rate:
        raise InputError(
            f"{path}: claims {candidate.length} samples; a series may last up to 400 days. "
            "Replace the file."
        )
    return Source(
        str(path),
        detector,
        float(start),
        round(rate),
        candidate.length,
        candidate.read,
        candidate.flags,
    )
