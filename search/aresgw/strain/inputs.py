"""From what the user names (files, folders, globs, lists, series) to sources of strain."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

import h5py

from aresgw.settings import Hints
from aresgw.strain.arrays import from_time_series, open_npy
from aresgw.strain.frames import open_frames
from aresgw.strain.hdf5 import open_hdf5
from aresgw.strain.source import MissingInformation, NotStrain, Source, choose
from aresgw.strain.text import open_text_strain
from aresgw_engines.errors import InputError
from aresgw_engines.metadata import DETECTORS

Inputs = str | os.PathLike[str] | Iterable[Any] | Mapping[str, Any]
"""Paths or gwpy TimeSeries: one, several, or a mapping from detector to either."""

_CACHE_LINE = re.compile(r"\S+\s+\S+\s+(?:\d[\d.]*|-)\s+(?:\d[\d.]*|-)\s+(\S*[/.][A-Za-z].*)")
_MAX_CACHE_BYTES = 100_000_000
_STRAIN_SUFFIXES = (".hdf5", ".hdf", ".h5", ".gwf", ".npy")


@dataclass
class Inventory:
    """The H1 and L1 strain found, remarks on what was set aside, and unreadable files' errors."""

    sources: list[Source] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def open_file(path: Path, hints: Hints) -> list[Source]:
    """The strain in one file, whose format is recognised by its content."""
    try:
        with path.open("rb") as stream:
            magic = stream.read(8)
        if not magic:
            raise InputError(f"{path}: the file is empty. Download or copy it again.")
        if magic.startswith(b"IGWD"):
            opener = open_frames
        elif magic.startswith(b"\x93NUMPY"):
            opener = open_npy
        else:
            opener = (
                open_hdf5
                if magic.startswith(b"\x89HDF") or h5py.is_hdf5(path)
                else open_text_strain
            )
        return choose(opener(path, hints), path, hints)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). Check the path and permissions."
        ) from error


def _cache_entries(path: Path) -> list[Path] | None:
    """The files that a LAL cache lists, or None if this is not one."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as text:
            head = [
                line.strip()
                for line in text.read(4096).splitlines()
                if line.strip()[:1] not in ("", "#")
            ]
            if (
                not head
                or not _CACHE_LINE.fullmatch(head[0])
                or path.stat().st_size > _MAX_CACHE_BYTES
            ):
                return None
            text.seek(0)
            lines = [line.strip() for line in text if line.strip()[:1] not in ("", "#")]
    except OSError:
        return None
    entries = []
    for line in lines:
        match = _CACHE_LINE.fullmatch(line)
        if not match or urlparse(match[1]).scheme not in ("", "file"):
            raise InputError(
                f"{path}: {line[:80]!r} does not name a local file. List files as "
                "file://localhost/path."
            )
        entries.append(
            path.parent / (unquote(urlparse(match[1]).path) if "://" in match[1] else match[1])
        )
    return entries


def expand(name: str | os.PathLike[str]) -> list[tuple[Path, bool]]:
    """The files that a name stands for, each with whether the user named it outright."""
    path = Path(name).expanduser()
    if path.is_file():
        return [(entry, True) for entry in _cache_entries(path) or [path]]
    if path.is_dir():
        found = [
            one
            for one in path.rglob("*")
            if not any(part.startswith(".") for part in one.relative_to(path).parts)
        ]
    elif path.exists():
        raise InputError(f"{path}: not a regular file. Save the strain to a file first.")
    else:
        found = [Path(one) for one in glob.glob(str(path), recursive=True)]
    files = sorted(one for one in found if one.is_file())
    if not files:
        cause = "the folder holds no files" if path.is_dir() else "no such file or folder"
        raise InputError(f"{path}: {cause}. Check the path.")
    return [(file, False) for file in files]


def find_strain(
    inputs: Inputs, hints: Hints, on_file: Callable[[Path], None] = lambda path: None
) -> Inventory:
    """Look into every input without loading its strain.

    `on_file` is told before each file is opened.
    """
    inventory = Inventory()
    files = {}
    if isinstance(inputs, Mapping):
        items = list(inputs.items())
    else:
        items = [(None, one) for one in ([inputs] if _is_single(inputs) else inputs)]  # type: ignore[union-attr]
    detectors = dict(hints.detectors)
    for detector, item in items + [(None, path) for path in hints.detectors]:
        if not _is_single(item):
            raise InputError(
                f"Cannot search a {type(item).__name__}. Give paths or gwpy TimeSeries."
            )
        if hasattr(item, "sample_rate"):
            inventory.sources.append(from_time_series(item, detector))
            continue
        for path, named in expand(item):
            files[path.resolve()] = (path, named)
            if stated := detector or hints.detectors.get(str(item)):
                detectors[str(path)] = stated
    for path, named in files.values():
        on_file(path)
        try:
            inventory.sources += open_file(
                path, Hints(hints.sample_rate, hints.gps_start, hints.channels, detectors)
            )
        except MissingInformation:
            raise
        except InputError as error:
            damaged = path.suffix.lower() in _STRAIN_SUFFIXES and not h5py.is_hdf5(path)
            if isinstance(error, NotStrain) and not named and not damaged:
                inventory.notes.append(f"Set aside {path}: it holds no strain.")
            else:
                inventory.problems.append(str(error))
    inventory.notes += _remarks(inventory.sources, hints)
    inventory.sources = [source for source in inventory.sources if source.detector in DETECTORS]
    return inventory


def _is_single(item: Any) -> bool:
    return isinstance(item, str | os.PathLike) or hasattr(item, "t0")


def _remarks(sources: list[Source], hints: Hints) -> list[str]:
    notes = [
        f"Set aside the {source.detector} strain in {source.path}: the search uses H1 and L1 only."
        for source in sources
        if source.detector not in DETECTORS
    ]
    for source in sources:
        if hints.sample_rate not in (None, source.rate):
            notes.append(
                f"{source.path} states its own sample rate, {source.rate} Hz; --sample-rate does "
                "not apply."
            )
    if (
        sources
        and hints.gps_start is not None
        and all(source.start != hints.gps_start for source in sources)
    ):
        notes.append("The files state their own start times; --gps-start does not apply.")
    return list(dict.fromkeys(notes))


def find_partner(path: Path) -> Path | None:
    """A file beside `path` whose name differs only by naming the other detector."""
    for names in (
        ("H-H1", "L-L1"),
        ("H1", "L1"),
        ("h1", "l1"),
        ("Hanford", "Livingston"),
        ("hanford", "livingston"),
    ):
        for name in (path.name.replace(*names), path.name.replace(*names[::-1])):
            if name != path.name and path.with_name(name).is_file():
                return path.with_name(name)
    return None
