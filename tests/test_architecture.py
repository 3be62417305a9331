import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "engines/aresgw_engines": set(),
    "search/aresgw": {"aresgw_engines"},
    "training/aresgw_training": {"aresgw", "aresgw_engines", "torch"},
    "export/aresgw_export": {"aresgw_training", "aresgw_engines", "torch"},
    "app/aresgw_app": {"aresgw", "aresgw_engines", "PySide6", "pyqtgraph"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [alias.name for alias in node.names]
                )
                imported |= {name.split(".")[0] for name in names}
    watched = {Path(name).name for name in MAY_IMPORT} | {"torch", "PySide6", "pyqtgraph"}
    assert "numpy" in imported
    assert imported & watched <= MAY_IMPORT[package] | {Path(package).name}


def modules_loaded_by(code):
    script = f"import sys\n{code}\nprint('\\n', *sys.modules)"
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    return {name.split(".")[0] for name in output.splitlines()[-1].split()}


def test_a_plain_search_loads_nothing_heavy_and_no_telemetry():
    loaded = modules_loaded_by("from aresgw.commands.run import main; assert main(['--demo']) == 0")
    assert "numpy" in loaded
    assert not loaded & {
        "torch",
        "PySide6",
        "gwpy",
        "distributed",
        "matplotlib",
        "lal",
        "ml_dtypes",
        "openvino_telemetry",
    }


def test_commands_load_no_numerical_library_before_parsing():
    commands = (
        "aresgw.commands.run, aresgw.commands.evaluate, aresgw_export.command, aresgw_app.command"
    )
    loaded = modules_loaded_by(
        f"import {commands}, aresgw_training.commands.train, aresgw_training.commands.simulate"
    )
    assert not loaded & {"numpy", "PySide6"}
