"""A result in words and as a table, for the terminal, the report and the application."""

from aresgw.candidates.result import Detection, SearchResult
from aresgw.scan.skipped import seconds_by_reason

COLUMNS = ("GPS", "UTC", "Log-odds", "R", "False-alarm rate", "Event")
MAX_ROWS = 50
_UNITS = (("year", 365.25 * 86400), ("day", 86400.0), ("hour", 3600.0), ("min", 60.0), ("s", 1.0))


def span_of_time(seconds: float) -> str:
    """Like "3.2 hours", in the largest unit of which there are two."""
    name, size = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), _UNITS[-1])
    return f"{seconds / size:.3g} {name}{'s' if size > 60 else ''}"


def false_alarm_rate(detection: Detection) -> str:
    """Like "< 1 per 3.2 hours"; empty without time slides."""
    if detection.far is None:
        return ""
    return f"{'< ' if detection.far_is_limit else ''}1 per {span_of_time(1 / detection.far)}"


def cells(detection: Detection) -> list[str]:
    """One row under `COLUMNS`."""
    event = detection.name
    if detection.hardware_injection:
        event = f"{event} hardware injection".strip()
    numbers = [f"{detection.stat:.2f}", f"{detection.ranking:.6f}"]
    return [f"{detection.time:.3f}", detection.utc, *numbers, false_alarm_rate(detection), event]


def loudest(result: SearchResult, count: int) -> list[Detection]:
    """Loudest first."""
    return sorted(result.detections, key=lambda detection: -detection.stat)[:count]


def shortened(notes: list[str], most: int = 12) -> list[str]:
    """The first few, and a count of the rest."""
    return notes[:most] + (
        [f"{len(notes) - most} more notes are in the result file."] if len(notes) > most else []
    )


def speed(result: SearchResult) -> str:
    """The engine really used, and its speed where this run scored everything once."""
    facts = result.provenance
    plain = facts.get("elapsed_seconds") and not facts.get("resumed") and result.background is None
    rate = (
        f", {result.analysed_seconds / facts['elapsed_seconds']:.0f} times real time"
        if plain
        else ""
    )
    return f"{facts.get('engine', 'unknown')}{rate}"


def accounting(result: SearchResult) -> list[str]:
    """Time analysed, time skipped with reasons, and the background."""
    lines = [f"Analysed {result.analysed_seconds:.1f} s on {speed(result)}."]
    lines += [
        f"Skipped {seconds:.1f} s: {reason}."
        for reason, seconds in seconds_by_reason(result.skipped).items()
    ]
    if background := result.background:
        slides = background.stretches[:, 2].max()
        lines.append(
            f"Background: {span_of_time(background.live_time)} from {slides:.0f} time slides."
        )
    return lines


def headline(result: SearchResult) -> str:
    """How many detections there are."""
    count = len(result.detections)
    noun = "detection" if count == 1 else "detections"
    return f"{count or 'No'} {noun} above log-odds {result.threshold:.2f}"


def summary(result: SearchResult) -> str:
    """What aresgw-run prints."""
    lines = [*accounting(result), ""]
    if not result.detections:
        return "\n".join([*lines, f"{headline(result)}."])
    shown = f"the loudest {MAX_ROWS}" if len(result.detections) > MAX_ROWS else "loudest first"
    rows = [list(COLUMNS), *map(cells, loudest(result, MAX_ROWS))]
    columns = [
        [cell.ljust(max(map(len, column))) for cell in column]
        for column in zip(*rows, strict=True)
        if any(column[1:])
    ]
    table = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join(
        [
            *lines,
            f"{headline(result)}, {shown}:",
            *table,
            "R is a ranking, not a probability of being real.",
        ]
    )
