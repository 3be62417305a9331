"""A user's list of times to leave out."""

import math
from pathlib import Path

from aresgw.settings import Interval
from aresgw.strain.text_table import find_delimiter, open_text, split_fields
from aresgw_engines.errors import InputError

_MAX_CHARACTERS = 50_000_000


def read_vetoes(path: Path) -> tuple[Interval, ...]:
    """Lines of GPS start and end, or SegWizard's index, start, end and duration. One header line is allowed."""
    try:
        with open_text(path) as text:
            contents = text.read(_MAX_CHARACTERS)
    except OSError as error:
        raise InputError(f"{path}: cannot read the veto file ({error.strerror}). Check the path.") from error
    if len(contents) == _MAX_CHARACTERS or "\0" in contents:
        raise InputError(f"{path}: not a text file under 50 MB. Give lines of GPS start and end.")
    lines = [(number, line.partition("#")[0].strip()[:1000]) for number, line in enumerate(contents.splitlines(), 1)]
    vetoes = []
    for index, (number, line) in enumerate(entry for entry in lines if entry[1]):
        if index == 0 and not any(character.isdigit() for character in line):
            continue
        try:
            numbers = [float(field.replace(",", ".")) for field in split_fields(line, find_delimiter(line))]
            start, end = numbers[1:3] if len(numbers) == 4 else numbers
            if not (math.isfinite(end - start) and start < end):
                raise ValueError
        except ValueError as error:
            raise InputError(
                f"{path}: line {number} is {line[:60]!r}. Give a GPS start and a later GPS end."
            ) from error
        vetoes.append((start, end))
    return tuple(vetoes)
