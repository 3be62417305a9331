"""Deciding what to scan, from the inputs' metadata alone."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from aresgw import intervals
from aresgw.scan.geometry import Chunk, make_chunks, make_span, shortest_input
from aresgw.scan.skipped import TOO_SHORT, Skipped, account, seconds_by_reason
from aresgw.settings import Interval, Settings
from aresgw.strain.inputs import Inventory
from aresgw.strain.source import Source
from aresgw.strain.tracks.track import Track, join
from aresgw_engines.errors import InputError
from aresgw_engines.metadata import DETECTORS, ModelInfo

_MOST_LISTED = 4
_CONTEXT_SECONDS = 16
"""Strain read beyond --start and --end: more than an output sees, or a filter needs to settle."""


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
    seconds: float = math.inf
    """The strain that the network will score, counting each time slide."""


def make_plan(inventory: Inventory, info: ModelInfo, settings: Settings) -> Plan:
    """Work out what to scan. It is an error if that is nothing."""
    _check_sources(inventory, info)
    sources = inventory.sources
    notes = list(inventory.notes)
    tracks = [join([one for one in sources if one.detector == name], notes) for name in DETECTORS]
    recorded = [intervals.union((track.start, track.end) for track in own) for own in tracks]
    wanted = [settings.window]
    both = intervals.intersect(*recorded)
    if not intervals.intersect(both, wanted):
        raise _no_common_time(inventory, recorded)

    skipped = [
        Skipped(*times, f"only {name} has data")
        for name, own in zip(DETECTORS, recorded, strict=True)
        for times in intervals.subtract(own, both)
    ]
    skipped += excluded_times(sources, settings, both)
    readable = intervals.intersect(both, [_with_context(settings.window, info)])
    usable = intervals.subtract(readable, [(one.start, one.end) for one in skipped])

    spans = []
    for pair, shared in overlapping_pairs(*tracks):
        for start, end in intervals.intersect(_overlapping(usable, shared), [shared]):
            span = make_span(pair, start, end, info, settings.highpass)
            if span.length < info.min_slice_samples:
                skipped.append(Skipped(start, end, TOO_SHORT))
            elif _overlapping(wanted, (start, end)):
                spans.append(replace(span, wanted=settings.window))

    covered = intervals.intersect(recorded[0] + recorded[1], wanted)
    if not spans:
        raise nothing_to_analyse(sources, account(covered, skipped), inventory.problems, info)
    notes += _coverage_notes(covered, settings)
    injections = intervals.union(times for one in sources for times in one.hardware_injections)
    chunks = make_chunks(spans, info, settings.chunk_seconds)
    seconds = sum(span.length for span in spans) / info.sample_rate * (1 + settings.time_slides)
    return Plan(chunks, covered, skipped, injections, notes, inventory.problems, seconds)


def _with_context(window: Interval, info: ModelInfo) -> Interval:
    """The times to read for a window. A short one gets a whole slice, for a good spectrum."""
    shortfall = info.slice_samples / info.sample_rate - (window[1] - window[0])
    context = max(_CONTEXT_SECONDS, shortfall / 2)
    return window[0] - context, window[1] + context


def _overlapping(ordered: list[Interval], times: Interval) -> list[Interval]:
    """Those that reach into `times`, among intervals whose starts and ends both rise."""
    first = bisect.bisect_right(ordered, times[0], key=lambda one: one[1])
    return ordered[first : bisect.bisect_left(ordered, times[1], key=lambda one: one[0])]


def _coverage_notes(covered: list[Interval], settings: Settings) -> list[str]:
    """Where what was asked for and what the inputs hold may be at cross purposes."""
    notes = []
    start, end = settings.window
    seconds = intervals.duration(covered)
    if math.isfinite(end - start) and end - start - seconds > 1:
        notes.append(
            f"The inputs cover {seconds:.0f} s of the {end - start:.0f} s from --start to --end. "
            "There is no strain for the rest."
        )
    vetoed = intervals.duration(intervals.intersect(settings.vetoes, covered))
    if settings.vetoes and not vetoed:
        notes.append(
            f"No veto falls within the strain, GPS {covered[0][0]:.0f} to {covered[-1][1]:.0f}. "
            "Vetoes are in GPS seconds."
        )
    elif vetoed > seconds / 2:
        notes.append(
            f"Vetoes remove {vetoed / seconds:.0%} of the strain. "
            "If they list the time to keep, give them as --segments instead."
        )
    return notes


def overlapping_pairs(
    hanford: list[Track], livingston: list[Track]
) -> Iterator[tuple[tuple[Track, Track], Interval]]:
    """Each H1 and L1 track that overlap, with the time that no earlier pair has covered."""
    covered_until = -math.inf
    by_time = {(track.start, track.end): track for track in livingston}
    ordered = list(by_time)
    for one in hanford:
        for start, end in _overlapping(ordered, (one.start, one.end)):
            shared = (max(one.start, start, covered_until), min(one.end, end))
            yield (one, by_time[start, end]), shared
            covered_until = max(covered_until, shared[1])


def excluded_times(
    sources: list[Source], settings: Settings, both: list[Interval]
) -> list[Skipped]:
    """The time that is vetoed, lies outside the good time, or fails a required quality flag."""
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
    chosen = [Skipped(*times, "vetoed") for times in settings.vetoes]
    if settings.segments is not None:
        outside = intervals.subtract(both, settings.segments)
        chosen += [Skipped(*times, "outside the given segments") for times in outside]
    return chosen + flagged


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
        check_band(source, info)


def check_band(source: Source, info: ModelInfo) -> None:
    """Refuse strain that is sampled too slowly to hold the model's band."""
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
        f"{shortest_input(info):g} s of unbroken strain from both detectors, or check --quality, "
        "--veto and --segments if they are the cause. --veto takes bad time, --segments good time."
    )
