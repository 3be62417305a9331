"""An axis whose ticks stay short, from milliseconds to years."""

import math
from typing import Any

import pyqtgraph as pg

from aresgw.gps import describe_time

_UNITS = (("Seconds", 1, 5000), ("Hours", 3600, 5 * 86400), ("Days", 86400, math.inf))
"""Each one's name, its seconds, and the longest view in seconds that uses it."""
_LARGEST_TICK = 10_000


class TimeAxis(pg.AxisItem):
    """The plot is in seconds from an epoch. Far from it, the ticks count from a nearer time."""

    def __init__(self) -> None:
        super().__init__("bottom")
        self.enableAutoSIPrefix(False)
        self._origin = 0.0
        self._unit = 1

    def follow(self, epoch: float, start: float, end: float) -> None:
        """Choose the origin and unit for a view of these GPS times."""
        name, self._unit, _ = next(unit for unit in _UNITS if end - start <= unit[2])
        self._origin = 0.0
        if end - epoch > _LARGEST_TICK * self._unit:
            block = _LARGEST_TICK // 10 * self._unit
            self._origin = (start - epoch) // block * block
        label = f"{name} from {describe_time(epoch + self._origin, 0)}"
        if label != self.labelText:
            self.setLabel(label)

    def tickValues(self, minVal: float, maxVal: float, size: float) -> list[Any]:
        low, high = ((value - self._origin) / self._unit for value in (minVal, maxVal))
        return [
            (spacing * self._unit, [self._origin + value * self._unit for value in values])
            for spacing, values in super().tickValues(low, high, size)
        ]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{round((value - self._origin) / self._unit, 5) + 0:.10g}" for value in values]
