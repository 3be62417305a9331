"""Import paths of earlier releases, kept alive from one table.

A module that no longer exists is served by `install`. One that still exists, but has lost names
to other modules, ends with `__getattr__ = moved_names(__name__)`.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

MOVED: dict[str, tuple[str, ...]] = {
    # A released module: the modules that now hold its names, and "Old=New" for any renamed.
    "aresgw.assembly": ("aresgw.candidates.assembly",),
    "aresgw.catalogue": ("aresgw.candidates.catalogue",),
    "aresgw.cluster": ("aresgw.execution.dask_workers",),
    "aresgw.commands.searching": ("aresgw.commands.run_search",),
    "aresgw.conditioning": ("aresgw.scan.conditioning",),
    "aresgw.evaluation": ("aresgw.evaluation.from_files", "aresgw.evaluation.outcome"),
    "aresgw.inspection": ("aresgw.output.close_up", "aresgw.scan.viewer"),
    "aresgw.journal": ("aresgw.execution.journal",),
    "aresgw.output.sensitivity_figure": ("aresgw.evaluation.figure",),
    "aresgw.plan": ("aresgw.scan.plan", "aresgw.scan.geometry", "aresgw.scan.skipped"),
    "aresgw.provenance": ("aresgw.output.provenance",),
    "aresgw.result": ("aresgw.candidates.result", "aresgw.candidates.detection"),
    "aresgw.scan": ("aresgw.scan.chunks", "aresgw.scan.scoring", "Piece=ScoredSlice"),
    "aresgw.sensitivity": (
        "aresgw.evaluation.sensitivity",
        "aresgw.evaluation.matching",
        "aresgw.binaries",
    ),
    "aresgw.significance": ("aresgw.candidates.significance",),
    "aresgw.slices": ("aresgw.scan.slices", "Findings=ReadingLog"),
    "aresgw.strain.arrays": ("aresgw.strain.memory",),
    "aresgw.strain.source": ("aresgw.strain.choice", "aresgw.strain.flags"),
    "aresgw.strain.vetoes": ("aresgw.strain.text_table",),
    "aresgw.triggers": ("aresgw.scan.triggers",),
    "aresgw_engines.selection": ("aresgw_engines.verification",),
    "aresgw_engines.tensorrt_engine": ("aresgw_engines.verification",),
    "aresgw_export.fourier": ("aresgw_export.fourier", "Spectrum=ComplexValue"),
}


def _public_names(released: str) -> dict[str, Any]:
    names: dict[str, Any] = {}
    for entry in MOVED[released]:
        if "=" in entry:
            old, new = entry.split("=")
            names[old] = names[new]
        else:
            found = vars(importlib.import_module(entry))
            names |= {name: value for name, value in found.items() if not name.startswith("_")}
    return names


def moved_names(module: str) -> Callable[[str], Any]:
    """A module-level `__getattr__` that finds the names which have left `module`."""

    def find(name: str) -> Any:
        # The import system probes for private names and submodules; that must import nothing.
        if name.startswith("_") or _is_submodule(module, name):
            raise AttributeError(name)
        names = _public_names(module)
        if name not in names:
            raise AttributeError(f"module '{module}' has no attribute '{name}'")
        return names[name]

    return find


def _is_submodule(module: str, name: str) -> bool:
    folders = getattr(sys.modules[module], "__path__", [])
    return PathFinder.find_spec(f"{module}.{name}", folders) is not None


class _ReleasedModules:
    """Python's last resort for an import, so it never hides a module that exists."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_public_names(module.__name__))


def install() -> None:
    """Make the modules in `MOVED` importable."""
    sys.meta_path.append(_ReleasedModules())
