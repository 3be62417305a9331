"""Names of earlier releases, kept alive from two tables.

`MOVED` serves a module that no longer exists, and the names that an existing one has lost.
`RENAMED_MEMBERS` serves the old names of methods and attributes. `install` applies both on import.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any

_METADATA = "aresgw_engines.metadata"

MOVED: dict[str, tuple[str, ...]] = {
    # A released module: the modules that now hold its names, and "Old=New" for any renamed.
    "aresgw.assembly": ("aresgw.candidates.assembly",),
    "aresgw.catalogue": ("aresgw.candidates.catalogue",),
    "aresgw.cluster": ("aresgw.execution.dask_workers",),
    "aresgw.commands.searching": ("aresgw.commands.run_search",),
    "aresgw.conditioning": ("aresgw.scan.conditioning",),
    "aresgw.evaluation": ("aresgw.evaluation.from_files", "aresgw.evaluation.outcome"),
    "aresgw.inspection": ("aresgw.detectors", "aresgw.released", "aresgw.scan.viewer"),
    "aresgw.journal": ("aresgw.execution.journal",),
    "aresgw.output.sensitivity_figure": ("aresgw.evaluation.figure",),
    "aresgw.plan": (_METADATA, "aresgw.scan.plan", "aresgw.scan.geometry", "aresgw.scan.skipped"),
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
    "aresgw.strain.arrays": ("aresgw.strain.formats.memory", "aresgw.strain.formats.arrays"),
    "aresgw.strain.source": (
        "aresgw.strain.formats.choice",
        "aresgw.strain.flags",
        "aresgw.strain.source",
        "Candidate=Series",
    ),
    "aresgw.strain.vetoes": ("aresgw.strain.formats.text_table", "aresgw.strain.segments.vetoes"),
    "aresgw.strain.segment_files": ("aresgw.strain.segments.files",),
    "aresgw.strain.segment_tables": ("aresgw.strain.segments.tables",),
    "aresgw.live.beginning": ("aresgw.live.startup",),
    "aresgw.live.claim": ("aresgw_engines.lock",),
    "aresgw.candidates.assembly": ("aresgw.scan.skipped",),
    "aresgw.commands.run_options": ("aresgw.released",),
    "aresgw.followup.bank": ("aresgw.released",),
    "aresgw.followup.evidence": (
        "aresgw.followup.evidence",
        "thin=importance_subsample",
        "alone=single_detector_log_bayes",
    ),
    "aresgw.followup.measurement": (
        _METADATA,
        "aresgw.followup.records",
        "aresgw.followup.measurement",
        "Examination=CoherentFollowup",
    ),
    "aresgw.followup.ranking": (_METADATA, "aresgw.released"),
    "aresgw.followup.stretches": ("aresgw.released",),
    "aresgw.followup.whitening": ("aresgw.followup.psd", "power_spectrum=estimate_psd"),
    "aresgw.live.feed": (_METADATA,),
    "aresgw.live.ledger": ("aresgw.scan.skipped",),
    "aresgw.looking.browser": (_METADATA, "aresgw.followup.reader", "Stretch=Reading"),
    "aresgw.looking.surroundings": (_METADATA,),
    "aresgw.output.close_up": ("aresgw.detectors", "aresgw.looking.picture", "aresgw.released"),
    "aresgw.output.coinc": (_METADATA,),
    "aresgw.output.figures": ("aresgw.looking.picture", "aresgw.released"),
    "aresgw.output.snr_series": ("aresgw.released",),
    "aresgw.scan.plan": (_METADATA,),
    "aresgw.strain.inputs": (_METADATA,),
    "aresgw.strain.open_data": (_METADATA, "aresgw.strain.gwosc.service"),
    "aresgw_training.combination.samples": ("aresgw.scan.chunks",),
    "aresgw.scan.depth": ("aresgw.scan.slide_planning",),
    "aresgw.strain.facts": ("aresgw.strain.formats.facts",),
    "aresgw.strain.frame_decoder": ("aresgw.strain.formats.frame_decoder",),
    "aresgw.strain.frames": ("aresgw.strain.formats.frames",),
    "aresgw.strain.hdf5": ("aresgw.strain.formats.hdf5",),
    "aresgw.strain.hdf5_chunks": ("aresgw.strain.formats.hdf5_chunks",),
    "aresgw.strain.memory": ("aresgw.strain.formats.memory",),
    "aresgw.strain.named_arrays": ("aresgw.strain.formats.named_arrays",),
    "aresgw.strain.spool": ("aresgw.strain.formats.spool",),
    "aresgw.strain.text": ("aresgw.strain.formats.text",),
    "aresgw.strain.text_table": ("aresgw.strain.formats.text_table",),
    "aresgw.strain.time_column": ("aresgw.strain.formats.time_column",),
    "aresgw.strain.choice": ("aresgw.strain.formats.choice",),
    "aresgw.strain.file_lists": ("aresgw.strain.formats.file_lists",),
    "aresgw.strain.track": ("aresgw.strain.tracks.track",),
    "aresgw.strain.health": ("aresgw.strain.tracks.copies", "aresgw.strain.tracks.health"),
    "aresgw.strain.rounding": ("aresgw.strain.tracks.rounding",),
    "aresgw.triggers": ("aresgw.scan.triggers",),
    "aresgw_engines.selection": ("aresgw_engines.verification",),
    "aresgw_engines.tensorrt_engine": ("aresgw_engines.verification",),
    "aresgw_export.fourier": ("aresgw_export.fourier", "Spectrum=ComplexValue"),
}
_APPLICATION_FOLDERS = {
    "state": "decimation jobs outline searching session",
    "views": "background_view close_up_page close_up_view controls crosshair details detections "
    "dialogs help spectra_view strain_panels theme time_axis timeline vetting wording",
    "commands": "exporting focus menus opening player saving",
}
MOVED |= {
    f"aresgw_app.{module}": (f"aresgw_app.{folder}.{module}",)
    for folder, modules in _APPLICATION_FOLDERS.items()
    for module in modules.split()
}

RENAMED_MEMBERS: dict[str, tuple[str, ...]] = {
    # A module: "Class.old=new" for the classes in it.
    "aresgw.followup.bank": (
        "TemplateBank.chirps=templates",
        "TemplateBank.scouts=coarse_bank",
        "TemplateBank.scout_of=nearest_coarse",
    ),
    "aresgw.followup.filtering": ("Filtered.loudness=sigma",),
    "aresgw.followup.whitening": ("WhitenedStrain.noise_power=psd",),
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


def _forward(owner: type, new: str) -> Any:
    """The member `new` of a class, or a property that reads its instances' attribute."""
    return vars(owner)[new] if callable(vars(owner).get(new)) else property(attrgetter(new))


class _WithOldNames(SourceFileLoader):
    """Loads a module that exists, and then adds the names that it had."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        if module.__name__ in MOVED:
            vars(module)["__getattr__"] = moved_names(module.__name__)
        for entry in RENAMED_MEMBERS.get(module.__name__, ()):
            member, new = entry.split("=")
            class_name, old = member.split(".")
            owner = getattr(module, class_name)
            setattr(owner, old, _forward(owner, new))


class _ReleasedModules:
    """Finds the modules in the tables. It never hides one that exists."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in MOVED and name not in RENAMED_MEMBERS:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        spec.loader = _WithOldNames(name, spec.origin)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_public_names(module.__name__))


def install() -> None:
    """Apply the tables to every later import."""
    if not any(isinstance(finder, _ReleasedModules) for finder in sys.meta_path):
        sys.meta_path.insert(0, _ReleasedModules())
