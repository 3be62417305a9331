"""Columns of numbers as people save them: any common delimiter or encoding, gzipped or not."""

import codecs
import csv
import gzip
import io
import itertools
import re
import unicodedata
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from aresgw.strain.formats.named_arrays import MAX_COLUMNS
from aresgw.strain.formats.time_column import is_time_name
from aresgw.strain.source import NotStrain, Samples, detector_in
from aresgw_engines.errors import InputError

MAX_ROWS = 70_000_000
"""Above 4096 s at 16384 Hz."""

_MAX_CHARACTERS = 4_000_000_000
_MAX_EXPANSION = 200
_MAX_HEADER_LINES = 200
_MAX_LINE = 10_000
_OTHER_CONTENT = ("{", "<", "time,utc,stat,")
_BLOCK = 2**22
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(
    r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII
)
COMMENT_MARK = r"#(?![A-Z/0]+[!?]|N/A)"
"""Spreadsheet errors such as #VALUE! are not comments."""
_COMMENT = re.compile(rf"\s*(%|```|{COMMENT_MARK})")
_GROUPED = re.compile(r"[\d.\s]+")
"""Digits with thousands separators: refused as a number, but no label either."""

_THOUSANDS = re.compile(r"\d{1,3}(?P<mark>[,.' ])\d{3}((?P=mark)\d{3})+((?!(?P=mark))[.,]\d+)?")
"""With two separators or more. A single one could be a decimal mark."""
_DECIMAL_COMMA_FIELD = re.compile(r"[+-]?\d+,\d+(e[+-]?\d+)?", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r'"?[+-]?[1-9],\d{3,}e[+-]?\d+"?', re.IGNORECASE)


def _encoding(head: bytes) -> str:
    """From a file's first four bytes: a byte-order mark, or the zeros in wide characters."""
    if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    zeros = [byte == 0 for byte in head]
    if zeros in ([False, True] * 2, [True, False] * 2):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return "utf-8-sig"


@contextmanager
def open_text(path: Path) -> Iterator[IO[str]]:
    """Open for reading, recognising gzip and UTF-16 by content."""
    with path.open("rb") as raw:
        stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        try:
            with io.TextIOWrapper(stream, _encoding(stream.peek(4)[:4]), "replace") as text:
                yield text
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{path}: the gzip data is truncated or corrupt. Download the file again."
            ) from error


def split_fields(line: str, delimiter: str | None) -> list[str]:
    """One line's fields, unquoted and trimmed, with typographic forms made plain."""
    line = unicodedata.normalize("NFKC", line).replace("\u2212", "-")
    fields = line.split()
    if delimiter:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip().strip("\"'") for field in fields]


def find_delimiter(line: str) -> str | None:
    """None stands for white space."""
    line = re.sub('"[^"]*"', "", line.strip()) or line.strip()
    if _DECIMAL_COMMA.fullmatch(line):
        return ";"
    if " " in line and all(_DECIMAL_COMMA_FIELD.fullmatch(field) for field in line.split(" ")):
        return None
    return next((mark for mark in ";\t|," if mark in line), None)


def _cells(line: str, delimiter: str | None) -> list[str]:
    """Fields as `float` reads them: decimal commas become points, and missing values NaN."""
    fields = split_fields(line[:_MAX_LINE].replace("\0", "\ufffd"), delimiter)
    return ["nan" if field.lower() in _MISSING else plain_number(field) for field in fields]


def plain_number(field: str) -> str:
    """A number as `float` reads it: a decimal point, no thousands separators, E for Fortran's D."""
    if grouped := _THOUSANDS.fullmatch(field):
        field = field.replace(grouped["mark"], "")
    return re.sub(r"(?<=\d)[dD](?=[+-]?\d+$)", "e", field.replace(",", "."))


def _numeric_columns(lines: list[str], delimiter: str | None) -> list[bool]:
    """Which columns hold numbers, judged from a table's first lines.

    The empty one that a delimiter at the end of each line leaves does not.
    """
    rows = [split_fields(line, delimiter) for line in lines[:5]]
    columns = list(zip(*(row for row in rows if len(row) == len(rows[0])), strict=True))
    numeric = [
        any(
            x.lower() in _MISSING
            or _NUMBER.fullmatch(plain_number(x))
            or _GROUPED.fullmatch(plain_number(x))
            for x in column
        )
        for column in columns
    ]
    for index in range(len(columns)):
        if not any(columns[index]) and _is_empty_column(lines, delimiter, index):
            numeric[index] = False
    return numeric


def _is_empty_column(lines: list[str], delimiter: str | None, index: int) -> bool:
    spread = lines[:: len(lines) // 100 + 1]
    return not any(any(split_fields(line, delimiter)[index : index + 1]) for line in spread)


def _column_names(header: list[str], delimiter: str | None, numeric: list[bool]) -> list[str]:
    """The numeric columns' names, from a line near the header's end that has one for each.

    That is the last such line that names a time or a detector, since units may follow it.
    """
    fitting = []
    for line in reversed([line.lstrip("#% ") for line in header if line][-3:]):
        line = re.sub(r"(?i)^col(umn)?s?\s*:\s*", "", line)
        glued = re.sub(r"\s+(?=[(\[])", "", line)  # "time (s)" is one name.
        for names in (split_fields(glued, delimiter), split_fields(glued, find_delimiter(glued))):
            if len(names) < len(numeric) and not any(numeric[len(names) :]):
                names += [""] * (len(numeric) - len(names))
            while len(names) > len(numeric) and not names[-1]:
                names.pop()
            if len(names) == len(numeric):
                fitting.append(list(itertools.compress(names, numeric)))
    telling = [names for names in fitting if any(map(detector_in, names))]
    telling += [names for names in fitting if any(map(is_time_name, names))]
    return [*telling, *fitting, [""] * sum(numeric)][0]


def _is_data(line: str) -> bool:
    """A row of numbers, or with one long number: a damaged first row is no heading."""
    fields = [field for field in split_fields(line, find_delimiter(line)) if field]
    numbers = [field for field in fields if _NUMBER.fullmatch(plain_number(field))]
    if (
        not numbers
        or _COMMENT.match(line)
        or fields == [str(index) for index in range(len(fields))]
    ):
        return False  # The last are the column names that pandas gives by default.
    if re.match(r"\s*[A-Za-z][\w ()]*[:=]", line):
        return False  # A setting, such as "start = 1126259446".
    return len(numbers) == len(fields) or any(len(number) > 7 for number in numbers)


def _read_header(text: IO[str], path: Path) -> tuple[list[str], str]:
    """The lines before the data, and the first line of it."""
    header: list[str] = []
    while not _is_data(line := text.readline(_MAX_LINE).replace("\0", "\ufffd")):
        if not line or len(line) == _MAX_LINE or len(header) == _MAX_HEADER_LINES:
            raise NotStrain(
                f"{path}: not HDF5, GWF, NumPy, MATLAB or rows of numbers. Give a strain file; "
                "if it is one, it is damaged or packed, so unpack it or download it again."
            )
        header.append(unicodedata.normalize("NFKC", line).strip())
    return header, line


def _blocks(text: IO[str], first_line: str, path: Path) -> Iterator[list[str]]:
    limit = min(_MAX_CHARACTERS, 2**25 + _MAX_EXPANSION * path.stat().st_size)
    block = first_line + text.read(_BLOCK)
    while block:
        rest = text.readline(_MAX_LINE)
        limit = limit - len(block)
        if len(rest) == _MAX_LINE or limit < 0:
            raise InputError(
                f"{path}: holds far more text than strain would. Split it, or convert it to HDF5."
            )
        yield (block + rest).splitlines()
        block = text.read(_BLOCK)


def decode_table(path: Path, output: IO[bytes]) -> dict[str, Any]:
    """Write the numeric columns row by row, and return what describes them.

    `blanks` counts inner blank lines.
    """
    with open_text(path) as text:
        header, line = _read_header(text, path)
        if (header or [line])[0].startswith(_OTHER_CONTENT):
            raise NotStrain(f"{path}: holds JSON, XML or detections, not strain. Give strain.")
        delimiter = find_delimiter(line)
        rows = 0
        blanks = 0
        trailing = 0
        line_number = len(header) + 1
        numeric: list[bool] = []
        for lines in _blocks(text, line, path):
            if not numeric:
                numeric = _numeric_columns(lines, delimiter)
                if len(numeric) > MAX_COLUMNS:
                    raise NotStrain(
                        f"{path}: has over {MAX_COLUMNS} values on a line. Save one sample per "
                        "line."
                    )
            values = _parse(lines, delimiter, numeric, path, line_number)
            output.write(values.tobytes())
            rows = rows + len(values)
            line_number = line_number + len(lines)
            if rows > MAX_ROWS:
                raise InputError(
                    f"{path}: over the limit of {MAX_ROWS:,} rows of text. Split it, or convert "
                    "it to HDF5."
                )
            if len(values) < len(lines):
                blanks += sum(not one.strip() for one in lines)
            trailing = next(
                (count for count, one in enumerate(reversed(lines)) if one.strip()),
                trailing + len(lines),
            )
    names = _column_names(header, delimiter, numeric)
    return {"header": "\n".join(header), "names": names, "rows": rows, "blanks": blanks - trailing}


def _parse(
    lines: list[str], delimiter: str | None, numeric: list[bool], path: Path, first_number: int
) -> Samples:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            unread: Any = {index: lambda _: 0.0 for index, used in enumerate(numeric) if not used}
            values = np.loadtxt(
                lines, delimiter=delimiter, quotechar='"', ndmin=2, comments=None, converters=unread
            )
        if values.shape[1] == len(numeric):
            return values[:, numeric]
    except ValueError:
        pass
    # The slow path reads empty cells, decimal commas and columns of labels, and finds the line at
    # fault.
    rows = []
    for number, line in enumerate(lines, first_number):
        if line.strip(f"{delimiter or ''} \t") and not _COMMENT.match(line):
            cells = _cells(line, delimiter)
            if not any(numeric[len(cells) :]):
                cells += [""] * (len(numeric) - len(cells))
            wanted = list(itertools.compress(cells, numeric))
            if len(cells) != len(numeric) or not all(map(_NUMBER.fullmatch, wanted)):
                raise InputError(
                    f"{path}: line {number} is {line[:60]!r}, where {sum(numeric)} plain "
                    "number(s) are expected. Correct that line, or fetch the file again if it is "
                    "cut short."
                )
            rows.append([float(cell) for cell in wanted])
    return np.array(rows).reshape(-1, sum(numeric))
