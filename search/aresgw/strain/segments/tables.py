"""Segments in text: a start and an end on each line, in the layouts that tools and people write."""

import math
import re
from pathlib import Path

from aresgw.gps import parse_time
from aresgw.settings import Interval
from aresgw.strain.formats.text_table import (
    COMMENT_MARK,
    find_delimiter,
    plain_number,
    split_fields,
)
from aresgw_engines.errors import InputError

_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::[\d.]+)?(?:Z|[+-]\d\d:\d\d| UTC)?")
_ROLES = {
    "start": re.compile(r"start|begin|^from|^t_?[0i]\b"),
    "end": re.compile(r"(?<![a-z])(gps|t)?(end|stop)|^to\b|^until|^t_?[1f]\b"),
    "duration": re.compile(r"^dur|^len|^dt\b"),
}
_FIX = "Give a GPS start and a later GPS end on each line."
_NANOSECONDS = 10**9
_ROUNDING_SECONDS = 0.011


def _columns(heading: list[str]) -> dict[str, int]:
    """The first column for each role that a line of headings names; empty if it names too few."""
    found: dict[str, int] = {}
    for index, name in enumerate(heading):
        for role, pattern in _ROLES.items():
            if pattern.search(name.lower()):
                found.setdefault(role, index)
                break
    if "start" not in found or len(found) < 2 or any(name.endswith("_ns") for name in heading):
        return {}
    return found


def _number(field: str) -> float:
    return float(field.removesuffix("s"))


def _by_position(numbers: list[float]) -> Interval:
    """The start and end among a line's numbers, where the others confirm which they are."""
    if len(numbers) == 2:
        return numbers[0], numbers[1]
    if len(numbers) in (3, 4):
        start, end, duration = numbers[-3:]  # GWOSC's layout; SegWizard's has an index before.
        if abs(end - start - duration) < _ROUNDING_SECONDS:
            return start, end
    is_gps = [number > 6e8 for number in numbers]
    if len(numbers) == 4 and is_gps[0] and is_gps[2] and numbers[2] - numbers[0] < 1e8:
        start, start_ns, end, end_ns = numbers
        if all(one % 1 == 0 for one in numbers) and max(start_ns, end_ns) < _NANOSECONDS:
            return start + start_ns / _NANOSECONDS, end + end_ns / _NANOSECONDS
    if len(numbers) != 4 and sum(is_gps) == 2:
        first = is_gps.index(True)
        if is_gps[first + 1]:
            return numbers[first], numbers[first + 1]
    raise ValueError


def _segment(fields: list[str], columns: dict[str, int]) -> Interval:
    if not columns:
        return _by_position([_number(one) for one in fields if one and not one[0].isalpha()])
    start = _number(fields[columns["start"]])
    if "end" in columns:
        return start, _number(fields[columns["end"]])
    return start, start + _number(fields[columns["duration"]])


def _fields(whole: str, heading_delimiter: str | None) -> list[str]:
    """A line's fields, without its comment or brackets, and with UTC turned into GPS."""
    line = re.split(COMMENT_MARK, whole[:1000])[0]
    line = _DATE.sub(lambda date: repr(parse_time(date[0])), line)
    line = re.sub(r"[\[\]()]|\.\.\.|(?<=\d) +- +(?=\d)", " ", line).strip()
    fits = heading_delimiter and heading_delimiter in line
    fields = split_fields(line, heading_delimiter if fits else find_delimiter(line))
    return [] if line.startswith(("%", "```")) else [plain_number(field) for field in fields]


def _is_title(fields: list[str]) -> bool:
    """Words, perhaps with a year; or the column numbers that pandas writes as a heading."""
    if fields == [str(index) for index in range(len(fields))]:
        return True
    has_time = any(re.match(r"\d{5}", field) for field in fields[:3])
    return not (has_time or fields[0][:1].isdigit())


def parse_segment_table(contents: str, path: Path) -> list[Interval]:
    """The segments in a text. Titles, headings, labels and comments are allowed."""
    segments: list[Interval] = []
    heading: list[str] = []
    delimiter = None
    has_other_words = False
    contents = re.sub('(?<=[,;\t])"[^"]*"', lambda label: label[0].replace("\n", " "), contents)
    for number, line in enumerate(contents.splitlines(), 1):
        fields = _fields(line, delimiter)
        if not segments and _is_title(fields):
            text = re.sub(r"\s*[(\[]\w+[)\]]", "", line[:1000]).lstrip("#% ")
            if _columns(names := split_fields(text, find_delimiter(text))):
                heading = names
                delimiter = find_delimiter(text)
            else:
                has_other_words |= any(fields)
        elif any(fields) and fields != heading:
            try:
                start, end = _segment(
                    fields, _columns(heading) if len(heading) == len(fields) else {}
                )
                if not (math.isfinite(end - start) and start <= end):
                    raise ValueError
            except ValueError as error:
                raise InputError(f"{path}: line {number} is {line[:60]!r}. {_FIX}") from error
            segments.append((start, end))
    if has_other_words and not segments:
        raise InputError(f"{path}: holds no segments of time, vetoed or good. {_FIX}")
    return segments
