"""The tutorial's commands run as they are written, on simulated strain from a mock of GWOSC."""

import importlib.util
import re
import shlex
from pathlib import Path

import gwosc_mock
import pytest
from helpers import RATE, demo_strain, write_gwosc

from aresgw.candidates import catalogue
from aresgw.commands.run import main

PAGE = (Path(__file__).parents[1] / "docs/tutorial.md").read_text("utf-8")
COMMANDS = [shlex.split(line) for line in re.findall(r"```sh\n(.*)\n```", PAGE)]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[2])
def test_a_command_finds_its_event_and_writes_its_outputs(command, call, tmp_path, monkeypatch):
    if "--sky-maps" in command and not importlib.util.find_spec("ligo"):
        pytest.skip("it needs the skymap extra")
    event = command[2] if command[1] == "--event" else "GW190521"
    start = round(catalogue.events()[event] - 18.3)
    offset = round((start + 18.3 - catalogue.events()[event]) * RATE) + 2 * RATE
    files = [
        write_gwosc(
            tmp_path / f"{name[0]}-{name}_MOCK-{start + 2}-29.hdf5",
            strain[offset : offset + 29 * RATE],
            name,
            start + 2,
        )
        for name, strain in zip(("H1", "L1"), demo_strain(), strict=True)
    ]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gwosc_mock, "EVENT", event)
    with gwosc_mock.serve(files, monkeypatch):
        status, output, _ = call(main, *command[1:])
    assert status == 0 and ("3 detections" if "--demo" in command else event) in output
    for flag in {"-o", "--plot", "--report", "--events"} & set(command):
        assert Path(command[command.index(flag) + 1]).exists()
    assert bool(list(tmp_path.glob("events/*/skymap.png"))) == ("--sky-maps" in command)
