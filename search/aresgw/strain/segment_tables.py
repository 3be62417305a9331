"""Segments in text: a start and an end on each line, in the layouts that tools and people write."""

import math
import re
from pathlib import Path

from aresgw.gps import parse_time
from aresgw.settings import Interval
from aresgw.strain.text_table import COMMENT_MARK, find_delimiter, split_fields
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
    return float(re.sub(r"\s*s$", "", field).replace(",", "."))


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


def parse_segment_table(contents: str, path: Path) -> list[Interval]:
    """The segments in a text. Titles, headings, labels and comments are allowed."""
    segments: list[Interval] = []
    heading: list[str] = []
    for number, whole in enumerate(contents.splitlines(), 1):
        line = re.split(COMMENT_MARK, whole[:1000])[0]
        line = _DATE.sub(lambda date: repr(parse_time(date[0])), line)
        line = re.sub(r"[\[\]()]|\.\.\.|(?<=\d) +- +(?=\d)", " ", line).strip()
        fields = split_fields(line, find_delimiter(line))
        has_numbers = any(re.match(r"[+-]?\d", field) for field in fields)
        is_title = not has_numbers or not (re.search(r"\d{5}", line) or line[0].isdigit())
        if not segments and (is_title or fields == [str(index) for index in range(len(fields))]):
            text = re.sub(r"\s*[(\[]\w+[)\]]", "", whole).lstrip("#% ")
            if _columns(names := split_fields(text, find_delimiter(text))):
                heading = names
            continue
        if not any(fields) or fields == heading or line.startswith("%"):
            continue
        try:
            named = _columns(heading) if len(heading) == len(fields) else {}
            start, end = _segment(fields, named)
            if not (math.isfinite(end - start) and start <= end):
                raise ValueError
        except ValueError as error:
            raise InputError(f"{path}: line {number} is {whole[:60]!r}. {_FIX}") from error
        segments.append((start, end))
    has_words = any(line.strip()[:1] not in ("", "#", "%") for line in contents.splitlines())
    if not segments and has_words and not heading:
        raise InputError(f"{path}: holds no segments of time, vetoed or good. {_FIX}")
    return segments
