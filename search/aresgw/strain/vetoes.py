"""A user's list of times to leave out."""

import math
import re
from pathlib import Path

from aresgw.settings import Interval
from aresgw.strain.text_table import COMMENT_MARK, find_delimiter, open_text, split_fields
from aresgw_engines.errors import InputError

_MAX_CHARACTERS = 50_000_000


def read_vetoes(path: Path) -> tuple[Interval, ...]:
    """Lines of GPS start and end, or SegWizard's index, start, end and duration.

    Headings and labels are allowed.
    """
    try:
        with open_text(path) as text:
            contents = text.read(_MAX_CHARACTERS)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the veto file ({error.strerror}). Check the path."
        ) from error
    if len(contents) == _MAX_CHARACTERS or "\0" in contents:
        raise InputError(f"{path}: not a text file under 50 MB. Give lines of GPS start and end.")
    vetoes: list[Interval] = []
    for number, whole in enumerate(contents.splitlines(), 1):
        line = re.split(COMMENT_MARK, whole[:1000])[0].strip()
        fields = split_fields(line, find_delimiter(line))
        if not any(fields) or not (vetoes or re.search(r"\d{3}", line) or line[:1].isdigit()):
            continue
        try:
            numbers = [
                float(field.replace(",", "."))
                for field in fields
                if field and not field[0].isalpha()
            ]
            start, end = numbers[1:3] if len(numbers) == 4 else numbers
            if not (math.isfinite(end - start) and start < end):
                raise ValueError
        except ValueError as error:
            raise InputError(
                f"{path}: line {number} is {line[:60]!r}. Give a GPS start and a later GPS end."
            ) from error
        vetoes.append((start, end))
    return tuple(vetoes)
