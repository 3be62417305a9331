"""Strain in text: GWOSC's layout, and tables of time and strain."""

import re
from pathlib import Path

import numpy as np

from aresgw.settings import Hints
from aresgw.strain.source import Candidate, NotStrain, detector_in
from aresgw.strain.spool import SpoolReader, decoded
from aresgw.strain.text_table import decode_table
from aresgw.strain.time_column import timed_candidates
from aresgw_engines.errors import InputError

_TIME_NAME = re.compile(r"(?i)^t$|^t[ _(\[]|time|gps|^sec")
_MIN_ROWS = 128


def _stated(pattern: str, header: str) -> float | None:
    match = re.search(pattern.replace("N", r"(\d+\.?\d*(?:[eE][+-]?\d+)?)"), header)
    return float(match[1]) if match else None


def open_text_strain(path: Path, hints: Hints) -> list[Candidate]:
    """Every column that is neither time nor a row number."""
    table = decoded(decode_table, path).contents
    rows = table["rows"]
    count = len(table["names"])
    header = table["header"]
    rate = _stated("N samples per second", header)
    start = _stated("starting GPS N", header)
    seconds = _stated(r"starting GPS \S+ duration N", header)
    if rate and seconds and rows != rate * seconds:
        raise InputError(
            f"{path}: its header promises {rate * seconds:.0f} samples, but it holds {rows}. "
            "Download it again, or correct the header."
        )
    if rows < _MIN_ROWS:
        raise NotStrain(
            f"{path}: holds only {rows} row(s) of numbers. Give at least 8 s of strain."
        )
    site = re.search(r"strain for (?:\S+ for )?([A-Z]\d)\b", header)

    def column(index: int, first_row: int = 0) -> SpoolReader:
        return SpoolReader(decode_table, path.absolute(), first_row * count + index, count)

    names = [""] * count if rate else table["names"]
    heads = {index: column(index)(0, _MIN_ROWS) for index in range(count)}
    kept = [index for index, head in heads.items() if count == 1 or not (np.diff(head) == 1).all()]
    times = [index for index in kept if _TIME_NAME.search(names[index])]
    times = (
        times
        or [index for index in kept if (np.diff(heads[index]) >= 0).all() and heads[index].any()]
    )[:1]
    times = times if count > 1 else []

    def series(first_row: int, length: int) -> list[Candidate]:
        return [
            Candidate(
                names[index] or f"column{index + 1}",
                length,
                column(index, first_row),
                site[1] if site else detector_in(names[index]),
                rate,
                start,
            )
            for index in kept
            if index not in times
        ]

    if times:
        return timed_candidates(column(times[0]), rows, series, path, hints)
    if table["blanks"] and not seconds and table["blanks"] != rows - 1:
        raise InputError(
            f"{path}: has blank lines among its samples. Write nan for a missing sample, or "
            "remove them."
        )
    return series(0, rows)
