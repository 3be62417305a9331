"""Quantities that describe a binary."""

from typing import Any


def chirp_mass(mass1: Any, mass2: Any) -> Any:
    """The combination of the masses that sets how fast a chirp rises, in the unit of the masses."""
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2
