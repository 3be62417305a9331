"""Strain in text: GWOSC's layout, and tables of time and strain."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aresgw.settings import Hints
from aresgw.strain.formats.facts import SECONDS_PER, Facts, plain_key
from aresgw.strain.formats.named_arrays import FEWEST_SAMPLES
from aresgw.strain.formats.spool import SpoolReader, decoded
from aresgw.strain.formats.text_table import decode_table
from aresgw.strain.formats.time_column import is_frequency_name, is_time_name, timed_candidates
from aresgw.strain.source import (
    NotStrain,
    Reader,
    Samples,
    Series,
    detector_in,
    frequency_domain,
)
from aresgw_engines.errors import InputError

_NUMBER = r"(\d+\.?\d*(?:[eE][+-]?\d+)?)"
_SETTING = re.compile(
    rf"([A-Za-z][\w ]*?)\s*(?:\(\w+\))?\s*[:=]\s*(\d{{4}}-\d\d-\d\d[T ][\d:.]+|{_NUMBER}|[HL]1\b)"
)
"""Such as "sample rate (Hz): 4096" or "t0 = 1126259446" in a header."""


@dataclass(frozen=True)
class _Scaled:
    read: Reader
    factor: float

    def __call__(self, first: int, stop: int) -> Samples:
        return self.read(first, stop) * self.factor


def _gwosc_number(pattern: str, header: str) -> float | None:
    match = re.search(pattern.replace("NUMBER", _NUMBER), header)
    return float(match[1]) if match else None


def _is_counter(name: str, head: Samples) -> bool:
    """Whether a column only numbers the rows, as pandas' index does, thinned or not."""
    steps = np.diff(head)
    in_whole_steps = steps[0] >= 1 and (steps == steps[0]).all() and (head % 1 == 0).all()
    return bool(in_whole_steps) and not is_frequency_name(name) and not _time_unit(name)


def _time_unit(name: str) -> str:
    """As in "time (ms)" or "t_ns"; empty for seconds."""
    unit = re.search(r"[ _(\[/](ms|us|ns)\b", name)
    return unit[1] if unit else ""


def _time_column(names: dict[int, str], heads: dict[int, Samples]) -> int | None:
    """The column named as time, or else the first that never falls. GPS goes before other times."""
    named = [index for index, name in names.items() if is_time_name(name)]
    if named:
        return min(named, key=lambda index: "gps" not in names[index].lower())
    rising = (index for index in names if (np.diff(heads[index]) >= 0).all() and heads[index].any())
    return next(rising, None)


def open_text_strain(path: Path, hints: Hints) -> list[Series]:
    """Every column that is neither time nor a row number."""
    table = decoded(decode_table, path).contents
    rows, header = table["rows"], table["header"]
    count = len(table["names"])
    gwosc_rate = _gwosc_number("NUMBER samples per second", header)
    seconds = _gwosc_number(r"starting GPS \S+ duration NUMBER", header)
    if gwosc_rate and seconds and rows != gwosc_rate * seconds:
        raise InputError(
            f"{path}: its header promises {gwosc_rate * seconds:.0f} samples, but it holds {rows}. "
            "Download it again, or correct the header."
        )
    if rows < FEWEST_SAMPLES:
        raise NotStrain(f"{path}: holds only {rows} row(s) of numbers. Give 8 s of strain or more.")

    def column(index: int, first_row: int = 0) -> SpoolReader:
        return SpoolReader(decode_table, path.absolute(), first_row * count + index, count)

    heads = {index: column(index)(0, FEWEST_SAMPLES) for index in range(count)}
    names = {
        index: "" if gwosc_rate else name
        for index, name in enumerate(table["names"])
        if count == 1 or not _is_counter(name, heads[index])
    }
    if any(map(is_frequency_name, names.values())):
        raise frequency_domain(path)
    clock = _time_column(names, heads) if count > 1 else None

    facts = Facts([{plain_key(key): value for key, value, _ in _SETTING.findall(header)}])
    site = re.search(r"strain for (?:\S+ for )?([A-Z]\d)\b", header)
    rate = gwosc_rate or facts.rate()
    start = _gwosc_number("starting GPS NUMBER", header)
    if start is None:
        start = facts.start(path, hints)

    def series(first_row: int, length: int) -> list[Series]:
        return [
            Series(
                name or f"column{index + 1}",
                length,
                column(index, first_row),
                site[1] if site else _detector(name) or facts.detector(""),
                rate,
                start,
            )
            for index, name in names.items()
            if index != clock and not (clock is not None and is_time_name(name))
        ]

    if clock is not None:
        times = _Scaled(column(clock), SECONDS_PER[_time_unit(names[clock])])
        return timed_candidates(times, rows, series, path, hints)
    if table["blanks"] and not seconds and table["blanks"] != rows - 1:
        raise InputError(
            f"{path}: has blank lines among its samples. "
            "Write nan for a missing sample, or remove them."
        )
    return series(0, rows)


def _detector(column_name: str) -> str | None:
    """A capital H or L alone names a site too; a small h is just strain."""
    letter = re.fullmatch(r"(?:(?:h|[Ss]train)[_ ]?)?([HL])(?:[_ ]strain)?", column_name)
    return f"{letter[1]}1" if letter else detector_in(column_name)
