"""Deciding what to scan, from the inputs' metadata alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from aresgw import intervals
from aresgw.scan.geometry import Chunk, make_chunks, make_span, shortest_input
from aresgw.scan.skipped import TOO_SHORT, Skipped, account, seconds_by_reason
from aresgw.settings import Interval, Settings
from aresgw.strain.inputs import Inventory
from aresgw.strain.source import Source
from aresgw.strain.track import Track, join
from aresgw_engines.errors import InputError
from aresgw_engines.metadata import DETECTORS, ModelInfo

_MOST_LISTED = 4


@dataclass(frozen=True)
class Plan:
    """The work of a search, and what is known before any strain is read."""

    chunks: list[Chunk]
    covered: list[Interval]
    """The time for which any strain was given."""
    skipped: list[Skipped]
    hardware_injections: list[Interval]
    notes: list[str]
    problems: list[str]


def make_plan(inventory: Inventory, info: ModelInfo, settings: Settings) -> Plan:
    """Work out what to scan. It is an error if that is nothing."""
    _check_sources(inventory, info)
    sources = inventory.sources
    notes = list(inventory.notes)
    tracks = [join([one for one in sources if one.detector == name], notes) for name in DETECTORS]
    recorded = [intervals.union((track.start, track.end) for track in own) for own in tracks]
    wanted = [settings.window]
    both = intervals.intersect(intervals.intersect(*recorded), wanted)
    if not both:
        raise _no_common_time(inventory, recorded)

    skipped = [
        Skipped(*times, f"only {name} has data")
        for name, own in zip(DETECTORS, recorded, strict=True)
        for times in intervals.subtract(own, both)
    ]
    skipped += _excluded(sources, settings)
    usable = intervals.subtract(both, [(one.start, one.end) for one in skipped])

    spans = []
    for pair, shared in _overlapping_pairs(*tracks):
        for start, end in intervals.intersect([shared], usable):
            span = make_span(pair, start, end, info, settings.highpass)
            if span.length >= info.min_slice_samples:
                spans.append(span)
            else:
                skipped.append(Skipped(start, end, TOO_SHORT))

    covered = intervals.intersect(recorded[0] + recorded[1], wanted)
    if not spans:
        raise nothing_to_analyse(sources, account(covered, skipped), inventory.problems, info)
    injections = intervals.union(times for one in sources for times in one.hardware_injections)
    chunks = make_chunks(spans, info, settings.chunk_seconds)
    return Plan(chunks, covered, skipped, injections, notes, inventory.problems)


def _overlapping_pairs(
    hanford: list[Track], livingston: list[Track]
) -> Iterator[tuple[tuple[Track, Track], Interval]]:
    """Each H1 and L1 track that overlap, with the time that no earlier pair has covered."""
    covered_until = -math.inf
    for one in hanford:
        for other in livingston:
            if other.end > one.start and other.start < one.end:
                end = min(one.end, other.end)
                yield (one, other), (max(one.start, other.start, covered_until), end)
                covered_until = max(covered_until, end)


def _excluded(sources: list[Source], settings: Settings) -> list[Skipped]:
    """The time that is vetoed, or that fails a required quality flag."""
    known = {name for source in sources for name in source.flags}
    if unknown := set(settings.quality) - known - set(Settings.quality):
        listed = f"They have: {', '.join(sorted(known))}." if known else "They have no flags."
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


def _file_names(sources: list[Source]) -> str:
    paths = list(dict.fromkeys(source.path for source in sources))
    names = ", ".join(paths[:_MOST_LISTED])
    if len(paths) > _MOST_LISTED:
        names += f" and {len(paths) - _MOST_LISTED} more"
    return names


def _check_sources(inventory: Inventory, info: ModelInfo) -> None:
    """Refuse inputs that lack a detector, or part of the model's band."""
    present = {source.detector for source in inventory.sources}
    if len(present) < len(DETECTORS):
        if inventory.problems:
            raise InputError("\n".join(inventory.problems))
        cause = "No H1 or L1 strain was found. Give a file for each."
        if present:
            (missing,) = set(DETECTORS) - present
            cause = (
                f"{_file_names(inventory.sources)}: only {present.pop()} strain. "
                f"Add the {missing} file for the same time."
            )
        raise InputError(" ".join([cause, *inventory.notes[:_MOST_LISTED]]))
    for source in inventory.sources:
        if source.rate / 2 < info.band[1]:
            raise InputError(
                f"{source.path}: sampled at {source.rate} Hz, it has nothing above "
                f"{source.rate / 2:g} Hz, but the model uses up to {info.band[1]:g} Hz. "
                "Give strain at a higher rate, or use a model with a lower band."
            )


def _no_common_time(inventory: Inventory, recorded: list[list[Interval]]) -> InputError:
    ranges = " and ".join(
        f"{name} GPS {times[0][0]:.3f} to {times[-1][1]:.3f}"
        for name, times in zip(DETECTORS, recorded, strict=True)
    )
    overlap = intervals.intersect(*recorded)
    cause = "lie outside --start and --end" if overlap else "do not overlap in time"
    message = (
        f"{_file_names(inventory.sources)}: the detectors {cause} ({ranges}). "
        "Give files that cover the same time."
    )
    return InputError("\n".join([*inventory.problems, message]))


def nothing_to_analyse(
    sources: list[Source], skipped: list[Skipped], problems: list[str], info: ModelInfo
) -> InputError:
    """The error for a search that is left with no data."""
    if problems:
        return InputError("\n".join(problems))
    totals = seconds_by_reason(skipped)
    causes = "; ".join(f"{seconds:.6g} s {reason}" for reason, seconds in totals.items())
    return InputError(
        f"{_file_names(sources)}: nothing is left to analyse ({causes}). Give at least "
        f"{shortest_input(info):g} s of unbroken strain from both detectors, or relax --quality "
        "or --veto if they are the cause."
    )
