"""Saving a result as HDF5, CSV or JSON, by extension."""

import csv
import json
import os
from pathlib import Path
from typing import Any

import h5py

from aresgw.candidates.result import SearchResult
from aresgw.gps import to_utc
from aresgw.output.result_file import FORMAT_VERSION, write_hdf5
from aresgw_engines.errors import InputError
from aresgw_engines.files import atomic_path, check_output

HDF5_SUFFIXES = (".hdf", ".hdf5", ".h5")
_FIELDS = (
    "time",
    "utc",
    "stat",
    "var",
    "ranking",
    "far",
    "far_is_limit",
    "name",
    "hardware_injection",
)


def _rows(result: SearchResult) -> list[dict[str, Any]]:
    exact = {"var": result.timing_tolerance}
    return [
        {name: getattr(one, name, None) for name in _FIELDS}
        | exact
        | {"time": round(one.time, 6), "utc": to_utc(one.time, 6)}
        for one in result.detections
    ]


def _write_csv(result: SearchResult, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, (*_FIELDS, "format_version"))
        writer.writeheader()
        writer.writerows(
            row | {"time": f"{row['time']:.6f}", "format_version": FORMAT_VERSION}
            for row in _rows(result)
        )


def _write_json(result: SearchResult, path: Path) -> None:
    contents = {
        "format_version": FORMAT_VERSION,
        "complete": not result.problems,
        "threshold": result.threshold,
        "detections": _rows(result),
        "analysed": result.analysed,
        "skipped": [one._asdict() for one in result.skipped],
        "background_live_time": result.background.live_time if result.background else None,
        "notes": result.notes,
        "problems": result.problems,
        "provenance": result.provenance,
    }
    if result.has_series:
        contents["series"] = {
            "time": result.outputs.time.tolist(),
            "stat": result.outputs.stat.tolist(),
        }
    path.write_text(json.dumps(contents, indent=1) + "\n")


_WRITERS = dict.fromkeys(HDF5_SUFFIXES, write_hdf5) | {".csv": _write_csv, ".json": _write_json}


def check_extensions(
    output: Path | None, plot: Path | None = None, report: Path | None = None, series: bool = False
) -> None:
    """Refuse a name whose extension does not say which format is wanted."""
    for path, allowed in (
        (output, tuple(_WRITERS)),
        (plot, (".png", ".pdf", ".svg")),
        (report, (".html", ".htm")),
    ):
        if path and path.suffix.lower() not in allowed:
            raise InputError(
                f"{path}: unknown format. End the name with one of {', '.join(allowed)}."
            )
    if series and output and output.suffix.lower() == ".csv":
        raise InputError(
            f"{output}: CSV holds only the detections. Use .hdf or .json with --save-series."
        )


def save_result(
    result: SearchResult, path: str | os.PathLike[str], overwrite: bool = False
) -> None:
    """Write a result, whole or not at all.

    Args:
        result: What `search` returned.
        path: Its extension chooses the format: .hdf, .csv or .json. Only HDF5 opens again.
        overwrite: Replace a file that exists, instead of raising `InputError`.
    """
    path = Path(path)
    check_extensions(path)
    check_output(path, overwrite)
    with atomic_path(path) as temporary:
        _WRITERS[path.suffix.lower()](result, temporary)


def is_result_file(path: Path) -> bool:
    """Whether this is an HDF5 file of detections."""
    try:
        with h5py.File(path, locking=False) as file:
            return {"time", "stat", "var"} <= set(file)
    except OSError:
        return False
