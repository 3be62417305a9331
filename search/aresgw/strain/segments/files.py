"""Segments in the field's files: text, JSON, LIGO_LW XML, gwpy's HDF5, and NumPy arrays."""

import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from aresgw.gps import to_gps
from aresgw.settings import Interval
from aresgw.strain.formats.facts import as_text
from aresgw.strain.formats.text_table import open_text
from aresgw.strain.segments.tables import parse_segment_table
from aresgw_engines.errors import InputError

_MAX_BYTES = 50_000_000
_TIME_COLUMNS = ("start_time", "start_time_ns", "end_time", "end_time_ns")


class SegmentFile(NamedTuple):
    """What a file of segments holds."""

    segments: list[Interval]
    flags: list[str]
    """The names that it gives them, such as "H1_DATA"."""


def read_segment_file(path: Path) -> SegmentFile:
    """Read any of the formats, recognised by content. Of a flag, the active time counts."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise ValueError("it is over the limit of 50 MB")
        found = _read(path)
        for start, end in found.segments:
            if not -np.inf < start <= end < np.inf:
                raise ValueError(f"a segment runs from {start} to {end}")
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: cannot read its segments ({cause}). Check the path.") from error
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: not a list of vetoed or good time ({error}). "
            "Give a GPS start and a later GPS end on each line."
        ) from error
    return found


def _read(path: Path) -> SegmentFile:
    if h5py.is_hdf5(path):
        return _from_hdf5(path)
    with path.open("rb") as raw:
        if raw.read(6) == b"\x93NUMPY":
            return SegmentFile(_from_array(np.load(path, mmap_mode="r", allow_pickle=False)), [])
    with open_text(path) as text:
        contents = text.read(_MAX_BYTES)
    if len(contents) == _MAX_BYTES or "\0" in contents:
        raise ValueError("it is not text of under 50 MB")
    opening = contents.lstrip()[:1]
    if opening == "<":
        return _from_ligolw(contents)
    if opening in ("{", "["):
        try:
            return _from_json(json.loads(contents))
        except json.JSONDecodeError:
            if opening == "{":
                raise
    return SegmentFile(parse_segment_table(contents, path), [])


def _from_array(array: Any) -> list[Interval]:
    """Rows of start and end, or records of their seconds and nanoseconds."""
    if array.nbytes > _MAX_BYTES:
        raise ValueError("it is over the limit of 50 MB")
    if array.dtype == np.float32 and array.size and np.max(array) > 2**24:
        raise ValueError("its times are float32, which has too few digits for GPS")
    if array.dtype.names and set(_TIME_COLUMNS) <= set(array.dtype.names):
        start, start_ns, end, end_ns = (array[name] for name in _TIME_COLUMNS)
        array = np.stack([start + 1e-9 * start_ns, end + 1e-9 * end_ns], axis=1)
    rows = np.atleast_2d(array[()]).tolist() if array.size else []
    return [(float(start), float(end)) for start, end in rows]


def _from_hdf5(path: Path) -> SegmentFile:
    with h5py.File(path, locking=False) as file:
        datasets: list[h5py.Dataset] = []
        file.visititems(lambda _, item: datasets.append(item) if hasattr(item, "shape") else None)
        chosen = [one for one in datasets if one.name.endswith("/active")]
        if not chosen and len(datasets) != 1:
            raise ValueError("it holds neither a flag nor one list of segments")
        chosen = chosen or datasets
        names = [as_text(one.parent.attrs.get("name", one.name)) for one in chosen]
        return SegmentFile([times for one in chosen for times in _from_array(one)], names)


def _from_json(contents: Any) -> SegmentFile:
    """GWOSC's timelines, the segment database's flags, or a bare list."""
    names = []
    if isinstance(contents, dict):
        names = [str(contents[key]) for key in ("id", "name") if key in contents]
        if contents.get("next"):
            raise ValueError("it is only one page of a longer answer")
        lists = [contents[key] for key in ("segments", "active", "results") if key in contents]
        if not lists:
            raise ValueError("it has no list named segments or active")
        contents = lists[0]
    segments = []
    for entry in contents:
        if isinstance(entry, dict):
            entry = entry["start"], entry["end" if "end" in entry else "stop"]
        start, end = entry
        segments.append((to_gps(start), to_gps(end)))
    return SegmentFile(segments, names)


def _from_ligolw(contents: str) -> SegmentFile:
    if "<LIGO_LW" not in contents:
        raise ValueError("it is a web page or other XML, perhaps from a failed download")
    from xml.sax import SAXException

    try:
        from igwn_ligolw import ligolw, utils
    except ImportError as error:
        raise ValueError("XML needs igwn-ligolw, which has no release for Windows") from error
    try:
        document = utils.load_fileobj(io.BytesIO(contents.encode()))
    except (SAXException, ligolw.ElementError) as error:
        raise ValueError(error) from error
    tables = {table.Name: table for table in document.getElementsByTagName("Table")}
    if "segment" not in tables:
        raise ValueError("it has no segment table; a veto definer only names flags")
    segments = [
        (
            row.start_time + 1e-9 * (getattr(row, "start_time_ns", 0) or 0),
            row.end_time + 1e-9 * (getattr(row, "end_time_ns", 0) or 0),
        )
        for row in tables["segment"]
    ]
    return SegmentFile(segments, [row.name for row in tables.get("segment_definer", [])])
