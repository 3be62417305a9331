"""Check that the plain and gui installs resolve to wheels on other platforms.

python .ci/platforms.py

pip's --platform still evaluates markers for this machine, so ours are evaluated here first.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
PLATFORMS = {
    ("win32", "AMD64"): ["win_amd64"],
    ("darwin", "arm64"): ["macosx_15_0_arm64"],
    ("darwin", "x86_64"): ["macosx_15_0_x86_64"],
    ("linux", "aarch64"): [f"manylinux_2_{minor}_aarch64" for minor in range(17, 40)]
    + ["manylinux2014_aarch64"],
}
PYTHONS = ("3.11", "3.13", "3.14")


def resolves(system, machine, python):
    markers = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    listed = map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["gui"])
    wanted = [
        f"{one.name}{one.specifier}"
        for one in listed
        if one.marker is None or one.marker.evaluate(markers)
    ]
    flags = [f"--platform={tag}" for tag in PLATFORMS[system, machine]]
    with tempfile.TemporaryDirectory() as target:
        flags += ["--dry-run", "--only-binary=:all:", f"--python-version={python}"]
        command = [sys.executable, "-m", "pip", "install", "-q", f"--target={target}", *flags]
        done = subprocess.run([*command, *wanted], capture_output=True, text=True)
    return "resolves" if done.returncode == 0 else done.stderr.strip().splitlines()[-1]


for system, machine in PLATFORMS:
    for python in sys.argv[1:] or PYTHONS:
        print(
            f"{system} {machine}, Python {python}: {resolves(system, machine, python)}", flush=True
        )
