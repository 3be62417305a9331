"""Thinning long series for the screen without losing a peak."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]


def outline(
    times: Floats,
    low: Floats,
    high: Floats,
    start: float,
    end: float,
    columns: int,
    longest_step: float,
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Points that trace `low` to `high` between two times, and whether each joins the next.

    There are at most two points per column of pixels. The line breaks at NaN and at steps over
    `longest_step`.
    """
    first, stop = np.searchsorted(times, (start, end))
    view = slice(max(first - 1, 0), stop + 1)
    times = times[view]
    lows = low[view]
    highs = high[view]
    if len(times) > 2 * columns:
        grid = np.linspace(start, end, columns, endpoint=False)
        edges, column = np.unique(
            np.minimum(np.searchsorted(times, grid), len(times) - 1)[::-1], return_index=True
        )
        lows = np.fmin.reduceat(lows, edges)
        highs = np.fmax.reduceat(highs, edges)
        joined = np.r_[times[edges[1:]] - times[edges[1:] - 1] <= longest_step, False]
        times = grid[::-1][
            column
        ]  # One stroke in each column of pixels; data times would beat against them.
    else:
        joined = np.diff(times, append=np.inf) <= longest_step
        if low is high:
            return times, np.nan_to_num(lows), joined & np.isfinite(lows + np.roll(lows, -1))
    # Alternate the direction, so that the strokes joining the columns stay short.
    values = np.stack([lows, highs], 1)
    values[1::2] = values[1::2, ::-1]
    values = values.ravel()
    connect = np.stack([np.ones_like(joined), joined], 1).ravel() & np.isfinite(
        values + np.roll(values, -1)
    )
    return np.repeat(times, 2), np.nan_to_num(values), connect
