"""Dividing the time that both detectors cover into spans, cells and chunks.

A span is a stretch that both cover without a break. It is tiled by cells, one per slice of the model; a cell owns
the outputs in its time, and its result depends on nothing but the strain around it. A chunk is a run of cells.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from aresgw import intervals
from aresgw.conditioning import MARGIN_SECONDS
from aresgw.settings import Interval, Settings
from aresgw.strain.inputs import Inventory
from aresgw.strain.source import Source
from aresgw.strain.track import Track, join
from aresgw_engines.errors import InputError
from aresgw_engines.metadata import DETECTORS, ModelInfo

TOO_SHORT = "too short to analyse"


class Skipped(NamedTuple):
    """GPS times that were not analysed, and why."""

    start: float
    end: float
    reason: str


@dataclass(frozen=True)
class Span:
    """`length` conditioned samples from GPS `origin`; conditioning reads `margin` seconds more at each end."""

    tracks: tuple[Track, ...]
    origin: float
    length: int
    margin: float


@dataclass(frozen=True)
class Chunk:
    """The unit of work that is handed out and saved."""

    index: int
    span: Span
    cells: range


@dataclass(frozen=True)
class Plan:
    """`covered` is the time for which any strain was given; `skipped` is what is known unusable before reading it."""

    chunks: list[Chunk]
    covered: list[Interval]
    skipped: list[Skipped]
    hardware_injections: list[Interval]
    notes: list[str]
    problems: list[str]


def cell_count(span: Span, info: ModelInfo) -> int:
    """How many cells tile a span; the last is the first whose slice reaches the end."""
    return 1 + max(0, math.ceil((span.length - info.slice_samples) / info.slice_hop))


def cell_start(info: ModelInfo, cell: int) -> float:
    """Where a cell begins, in samples from the span's origin: its slice's outputs are centred on it."""
    outputs_length = (info.outputs(info.slice_samples) - 1) * info.output_step
    return cell * info.slice_hop + info.first_output + (outputs_length - info.slice_hop) / 2


def shortest_input(info: ModelInfo) -> float:
    """Seconds of strain that are always enough."""
    return info.min_slice_samples / info.sample_rate + 1


def _span(
    tracks: tuple[Track, ...], start: float, end: float, info: ModelInfo, highpass: float
) -> Span:
    rate = info.sample_rate
    first = tracks[0].start + math.ceil((start - tracks[0].start) * rate - 0.01) / rate
    offsets = [(first - track.start) * rate for track in tracks]
    if (
        not highpass
        and all(track.rate == rate for track in tracks)
        and all(abs(x - round(x)) < 0.01 for x in offsets)
    ):
        return Span(tracks, first, math.floor((end - first) * rate + 0.01), 0.0)
    # On a grid fixed in GPS time, the same strain gives the same outputs however its files were cut.
    grid = 32 if info.mode == "windowed" else rate / info.output_step
    origin = math.ceil((start + MARGIN_SECONDS) * grid) / grid
    return Span(tracks, origin, math.floor((end - MARGIN_SECONDS - origin) * rate), MARGIN_SECONDS)


def _chunks(spans: list[Span], info: ModelInfo, chunk_seconds: float) -> list[Chunk]:
    chunks: list[Chunk] = []
    rate, reach = info.sample_rate, 2 * info.slice_samples
    for span in spans:
        cells = cell_count(span, info)
        count = math.ceil(cells / max(1, chunk_seconds * rate // info.slice_hop))
        for part in range(count):
            owned = range(part * cells // count, (part + 1) * cells // count)
            start, end = owned.start * info.slice_hop - reach, owned.stop * info.slice_hop + reach
            tracks = tuple(
                track.near(span.origin + start / rate, span.origin + end / rate)
                for track in span.tracks
            )
            chunks.append(Chunk(len(chunks), replace(span, tracks=tracks), owned))
    return chunks


def _excluded(sources: list[Source], settings: Settings) -> list[Skipped]:
    known = {name for source in sources for name in source.flags}
    if unknown := set(settings.quality) - known - set(Settings.quality):
        listed = (
            f"They have: {', '.join(sorted(known))}." if known else "They have no quality flags."
        )
        raise InputError(
            f"--quality names {', '.join(sorted(unknown))}, which the input files lack. {listed}"
        )
    flagged = [
        Skipped(*times, f"{source.detector} fails the {name} quality flag")
        for name in settings.quality
        for source in sources
        for times in source.flags.get(name, [])
    ]
    return [Skipped(*times, "vetoed") for times in settings.vetoes] + flagged


def _names(sources: list[Source]) -> str:
    paths = list(dict.fromkeys(source.path for source in sources))
    return ", ".join(paths[:4]) + (f" and {len(paths) - 4} more" if len(paths) > 4 else "")


def _check_sources(inventory: Inventory, info: ModelInfo) -> None:
    present = {source.detector for source in inventory.sources}
    if len(present) < len(DETECTORS):
        if inventory.problems:
            raise InputError("\n".join(inventory.problems))
        if not present:
            raise InputError(
                " ".join(
                    ["No H1 or L1 strain was found. Give a file for each.", *inventory.notes[:5]]
                )
            )
        missing = next(detector for detector in DETECTORS if detector not in present)
        cause = f"{_names(inventory.sources)}: only {present.pop()} strain. Add the {missing} file for the same time."
        raise InputError(" ".join([cause, *inventory.notes[:5]]))
    for source in inventory.sources:
        if source.rate / 2 < info.band[1]:
            raise InputError(
                f"{source.path}: sampled at {source.rate} Hz, it has nothing above {source.rate / 2:g} Hz, but the "
                f"model uses up to {info.band[1]:g} Hz. Give strain at a higher rate, or use a model with a lower band."
            )


def nothing_to_analyse(
    sources: list[Source], skipped: list[Skipped], problems: list[str], info: ModelInfo
) -> InputError:
    """The error for a search that is left with no data."""
    if problems:
        return InputError("\n".join(problems))
    causes = "; ".join(
        f"{seconds:.6g} s {reason}" for reason, seconds in seconds_by_reason(skipped).items()
    )
    return InputError(
        f"{_names(sources)}: nothing is left to analyse ({causes}). Give at least {shortest_input(info):g} s "
        "of unbroken strain from both detectors, or relax --quality or --veto if they are the cause."
    )


def seconds_by_reason(skipped: list[Skipped]) -> dict[str, float]:
    """Total time per reason."""
    totals: dict[str, float] = {}
    for start, end, reason in skipped:
        totals[reason] = totals.get(reason, 0.0) + end - start
    return totals


def account(time: list[Interval], causes: list[Skipped]) -> list[Skipped]:
    """Give each moment of `time` the first reason that covers it."""
    by_reason: dict[str, list[Interval]] = {}
    for start, end, reason in causes:
        by_reason.setdefault(reason, []).append((start, end))
    explained = []
    for reason, times in by_reason.items():
        explained += [
            Skipped(start, end, reason)
            for start, end in intervals.intersect(time, times)
            if end - start > 1e-5
        ]
        time = intervals.subtract(time, times)
    return sorted(explained)


def make_plan(inventory: Inventory, info: ModelInfo, settings: Settings) -> Plan:
    """Work out what to scan, from the files' metadata. It is an error if that is nothing."""
    _check_sources(inventory, info)
    sources, notes = inventory.sources, list(inventory.notes)
    tracks = [
        join([source for source in sources if source.detector == name], notes) for name in DETECTORS
    ]
    wanted = [
        (
            -math.inf if settings.start is None else settings.start,
            math.inf if settings.end is None else settings.end,
        )
    ]
    own = [intervals.union((track.start, track.end) for track in found) for found in tracks]
    both = intervals.intersect(intervals.intersect(*own), wanted)
    if not both:
        ranges = " and ".join(
            f"{name} GPS {t[0][0]:.3f} to {t[-1][1]:.3f}"
            for name, t in zip(DETECTORS, own, strict=True)
        )
        cause = (
            "lie outside --start and --end"
            if intervals.intersect(*own)
            else "do not overlap in time"
        )
        message = f"{_names(sources)}: the detectors {cause} ({ranges}). Give files that cover the same time."
        raise InputError("\n".join([*inventory.problems, message]))
    skipped = [
        Skipped(*times, f"only {name} has data")
        for name, times_covered in zip(DETECTORS, own, strict=True)
        for times in intervals.subtract(times_covered, both)
    ] + _excluded(sources, settings)
    usable = intervals.subtract(both, [(one.start, one.end) for one in skipped])

    spans, done = [], -math.inf
    for hanford in tracks[0]:
        for livingston in (
            track for track in tracks[1] if track.end > hanford.start and track.start < hanford.end
        ):
            shared = (max(hanford.start, livingston.start, done), min(hanford.end, livingston.end))
            done = max(done, shared[1])
            for start, end in intervals.intersect([shared], usable):
                span = _span((hanford, livingston), start, end, info, settings.highpass)
                if span.length >= info.min_slice_samples:
                    spans.append(span)
                else:
                    skipped.append(Skipped(start, end, TOO_SHORT))
    covered = intervals.intersect(own[0] + own[1], wanted)
    if not spans:
        raise nothing_to_analyse(sources, account(covered, skipped), inventory.problems, info)
    injections = intervals.union(
        times for source in sources for times in source.hardware_injections
    )
    return Plan(
        _chunks(spans, info, settings.chunk_seconds),
        covered,
        skipped,
        injections,
        notes,
        inventory.problems,
    )
