"""Parsing columns of numbers as people save them: any common delimiter, encoding or line ending, gzipped or not."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from aresgw.strain.source import NotStrain, Samples
from aresgw_engines.errors import InputError

MAX_ROWS = 70_000_000
"""Above 4096 s at 16384 Hz."""
MAX_COLUMNS = 16
_MAX_CHARACTERS = 4_000_000_000
_MAX_EXPANSION = 200
_MAX_HEADER_LINES = 200
_MAX_LINE = 10_000
_BLOCK = 2**22
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
_DECIMAL_COMMA = re.compile(r'"?[+-]?[1-9],\d{3,}e[+-]?\d+"?', re.IGNORECASE)


@contextmanager
def open_text(path: Path) -> Iterator[IO[str]]:
    """Open for reading, recognising gzip and UTF-16 by content."""
    with path.open("rb") as raw:
        stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        try:
            wide = stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            with io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", errors="replace") as text:
                yield text
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path}: the gzip data is truncated or corrupt. Download the file again.") from error


def split_fields(line: str, delimiter: str | None) -> list[str]:
    """One line's fields, unquoted and trimmed."""
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if delimiter else line.split()
    return [field.strip().strip('"') for field in fields]


def find_delimiter(line: str) -> str | None:
    """None stands for white space."""
    if _DECIMAL_COMMA.fullmatch(line.strip()):
        return ";"
    return next((mark for mark in ";\t," if mark in line.strip()), None)


def _is_data(line: str) -> bool:
    fields = [field.replace(",", ".") for field in split_fields(line, find_delimiter(line))]
    return any(map(_NUMBER.fullmatch, fields)) and all(_NUMBER.fullmatch(f) or f.lower() in _MISSING for f in fields)


def decode_table(path: Path, output: IO[bytes]) -> dict[str, Any]:
    """Write the values row by row; return the header lines, the table's size and its count of inner blank lines."""
    with open_text(path) as text:
        header: list[str] = []
        while not _is_data(line := text.readline(_MAX_LINE).replace("\0", "\ufffd")):
            if not line or len(line) == _MAX_LINE or len(header) == _MAX_HEADER_LINES:
                raise NotStrain(
                    f"{path}: not HDF5, GWF, NumPy or columns of numbers. Give a strain file; "
                    "if it is one, it is damaged or packed, so unpack it or download it again."
                )
            header.append(line.strip())
        delimiter = find_delimiter(line)
        columns = len(split_fields(line, delimiter))
        if columns > MAX_COLUMNS:
            raise NotStrain(f"{path}: has over {MAX_COLUMNS} values on a line. Save one sample per line.")
        rows, characters, line_number, trailing = 0, 0, len(header) + 1, 0
        blank_lines, block = 0, line + text.read(_BLOCK)
        while block:
            rest = text.readline(_MAX_LINE)
            characters += len(block)
            if len(rest) == _MAX_LINE or characters > min(
                _MAX_CHARACTERS, 2**25 + _MAX_EXPANSION * path.stat().st_size
            ):
                raise InputError(f"{path}: holds far more text than strain would. Split it, or convert it to HDF5.")
            lines = (block + rest).splitlines()
            values = _parse(lines, delimiter, columns, path, line_number)
            output.write(values.tobytes())
            rows, line_number = rows + len(values), line_number + len(lines)
            if rows > MAX_ROWS:
                raise InputError(
                    f"{path}: over the limit of {MAX_ROWS:,} rows of text. Split it, or convert it to HDF5."
                )
            if len(values) < len(lines):
                blank_lines += sum(not line.strip() for line in lines)
            trailing = next(
                (count for count, line in enumerate(reversed(lines)) if line.strip()), trailing + len(lines)
            )
            block = text.read(_BLOCK)
    return {
        "header": header,
        "delimiter": delimiter,
        "rows": rows,
        "columns": columns,
        "blanks": blank_lines - trailing,
    }


def _parse(lines: list[str], delimiter: str | None, columns: int, path: Path, first_number: int) -> Samples:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = np.loadtxt(lines, delimiter=delimiter, quotechar='"', ndmin=2, comments=None)
        if values.shape[1] == columns:
            return values
    except ValueError:
        pass
    # The slow path reads empty cells and decimal commas, and finds the line at fault.
    rows = []
    for number, line in enumerate(lines, first_number):
        if line.strip() and not line.lstrip().startswith("#"):
            fields = split_fields(line[:_MAX_LINE].replace("\0", "\ufffd"), delimiter)
            fields = ["nan" if field.lower() in _MISSING else field.replace(",", ".") for field in fields]
            if len(fields) != columns or not all(map(_NUMBER.fullmatch, fields)):
                raise InputError(
                    f"{path}: line {number} is {line[:60]!r}, where {columns} number(s) are expected. "
                    "Correct that line, or fetch the file again if it is cut short."
                )
            rows.append([float(field) for field in fields])
    return np.array(rows).reshape(-1, columns)
