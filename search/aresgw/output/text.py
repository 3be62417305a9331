"""A result in words and as a table, for the terminal, the report and the application."""

import re

from aresgw.candidates.detection import Detection
from aresgw.candidates.result import SearchResult
from aresgw.durations import span_of_time
from aresgw.gps import is_dated
from aresgw.scan.skipped import seconds_by_reason

COLUMNS = (
    *("GPS", "UTC", "Log-odds", "R", "Inclusive FAR", "Exclusive FAR"),
    *("Reference FAR", "p_astro", "SNR", "Chirp mass", "Event", "Mark", "Comment"),
)
_FIT_COLUMNS = (
    *("Merger at H1", "L1 lag (ms)", "SNR H1", "SNR L1", "Chi2 H1", "Chi2 L1", "Network"),
    "Best template: masses; spins",
)
MAX_ROWS = 50


def _rate(far: float | None, is_limit: bool) -> str:
    return "" if far is None else f"{'< ' if is_limit else ''}1 per {span_of_time(1 / far)}"


def false_alarm_rate(detection: Detection) -> str:
    """The inclusive rate, like "< 1 per 3.2 hours"; empty without time slides."""
    return _rate(detection.far, detection.far_is_limit)


def _reference_rate(detection: Detection) -> str:
    """Empty where time slides measured a rate."""
    if detection.far is not None:
        return ""
    return _rate(detection.reference_far, detection.reference_far_is_limit)


def _probability(p: float | None) -> str:
    """No model of the noise deserves more digits."""
    return "" if p is None else "> 0.99" if p > 0.99 else "< 0.01" if p < 0.01 else f"{p:.2f}"


def cells(detection: Detection) -> list[str]:
    """One row under `COLUMNS`."""
    event = detection.name
    if detection.hardware_injection:
        event = f"{event} hardware injection".strip()
    snr = mass = ""
    if detection.snr is not None:
        snr = f"{detection.snr:.1f}"
        interval = f"{detection.chirp_mass_low:#.3g}-{detection.chirp_mass_high:#.3g}"
        mass = f"{detection.chirp_mass:#.3g} ({interval})"
        mass = re.sub(r"\.(?!\d)", "", mass) + (" at edge" if detection.at_bank_edge else "")
    return [
        f"{detection.time:.3f}",
        detection.utc,
        f"{detection.stat:.2f}",
        f"{detection.ranking:.6f}",
        false_alarm_rate(detection),
        _rate(detection.far_exclusive, detection.far_exclusive_is_limit),
        _reference_rate(detection),
        _probability(detection.p_astro),
        snr,
        mass,
        event,
        detection.verdict,
        detection.comment,
    ]


def used_columns(detections: list[Detection]) -> list[int]:
    """The indices of the `COLUMNS` in which any of these detections has something to show."""
    rated = any(one.far is not None for one in detections)
    measured = any(one.snr is not None for one in detections)
    used = {
        "UTC": any(is_dated(one.time) for one in detections),
        "Mark": any(one.verdict for one in detections),
        "Comment": any(one.comment for one in detections),
        "SNR": measured,
        "Chirp mass": measured,
        "Inclusive FAR": rated,
        "Exclusive FAR": rated,
        "Reference FAR": any(map(_reference_rate, detections)),
        "p_astro": any(one.p_astro is not None for one in detections),
        "Event": any(one.name or one.hardware_injection for one in detections),
    }
    return [index for index, name in enumerate(COLUMNS) if used.get(name, True)]


def table(detections: list[Detection]) -> list[list[str]]:
    """A row of headings, and one per detection, without the columns that would be empty."""
    used = used_columns(detections)
    return [[row[index] for index in used] for row in [COLUMNS, *map(cells, detections)]]


def fit_table(detections: list[Detection]) -> list[list[str]]:
    """Like `table`, for the matched filter's details. Empty if it measured none of them."""
    rows = [
        [
            f"{one.refined_time:.4f}",
            f"{1000 * one.lag:+.1f}",
            *(f"{value:.1f}" for value in (one.snr_H1, one.snr_L1)),
            *(f"{value:.2f}" for value in (one.chi2_H1, one.chi2_L1, one.network_stat)),
            f"{one.mass1:.1f}, {one.mass2:.1f}; {one.spin1z:+.2f}, {one.spin2z:+.2f}",
        ]
        for one in detections
        if one.lag is not None
    ]
    return [list(_FIT_COLUMNS), *rows] if rows else []


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def legend(result: SearchResult) -> list[str]:
    """What the table's numbers mean."""
    lines = ["R is a ranking, not a probability of being real."]
    if result.ranked_by == "combination":
        lines.append("Log-odds combine the network's with the matched filter's checks.")
    if any(one.snr is not None for one in result.detections):
        lines.append("Masses are detector-frame solar masses; the chirp mass has its 90% interval.")
    if any(one.at_bank_edge for one in result.detections):
        lines.append(
            "At edge: the best template is at a limit of the bank, and the source may lie beyond."
        )
    if result.background:
        lines.append(
            "FAR is the false-alarm rate. Quote the inclusive one; the exclusive one takes the "
            "confident detections to be real."
        )
    elif result.reference:
        lines.append(
            "Reference FAR is the false-alarm rate in the model's reference noise, not in this "
            "strain. --background-time measures that."
        )
    else:
        lines.append("There are no false-alarm rates. --background-time measures them.")
    if result.reference:
        lines.append(
            f"p_astro assumes {result.merger_rate:g} mergers a day above SNR 8 (--merger-rate), "
            f"and the reference noise{' scaled to the time slides' if result.background else ''}."
        )
    return lines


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
        fewest, most = (int(pick(background.stretches[:, 2])) for pick in (min, max))
        slides = f"{fewest} to {most}" if fewest < most else most
        lines.append(f"Background: {span_of_time(background.live_time)} from {slides} time slides.")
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
    detections = loudest(result, MAX_ROWS)
    lines += [f"{headline(result)}, {shown}:", *_aligned(table(detections)), ""]
    if details := fit_table(detections):
        lines += [*_aligned(details), ""]
    return "\n".join([*lines, *legend(result)])
