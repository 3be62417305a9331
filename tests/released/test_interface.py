"""Programs written against a release keep working."""

import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest
from interface import flags, parameters


@pytest.mark.parametrize("record", sorted(Path(__file__).parent.glob("format-*/interface.txt")))
def test_released_names_parameters_and_flags_remain(record):
    lines = [line.split() for line in record.read_text().splitlines()]
    assert len(lines) > 500
    for name, *released in lines:
        if ":" not in name:
            assert set(released) <= set(flags(name)), name
            continue
        now = parameters(pkgutil.resolve_name(name))
        by_position = [one.rstrip("=") for one in released if not one.startswith("*")]
        assert [one.rstrip("=") for one in now[: len(by_position)]] == by_position, name
        assert {one.strip("*=") for one in released} <= {one.strip("*=") for one in now}, name
        assert {one for one in now if not one.endswith("=")} <= set(released), name


@pytest.mark.parametrize(
    "program",
    [
        "from aresgw.plan import *; Span, Skipped, make_plan",
        "from aresgw.scan import Piece, scan_chunk",
        "from aresgw import evaluation, triggers; evaluation.evaluate, triggers.Triggers",
        "from aresgw_app.wording import for_the_window",
        "import aresgw; aresgw.catalogue.events()",
    ],
)
def test_a_released_path_works_as_the_first_import(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
