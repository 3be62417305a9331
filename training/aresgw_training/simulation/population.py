"""The MLGWSC-1 population of binary black holes (datasets 3 and 4)."""

import numpy as np
from numpy.typing import NDArray

from aresgw.binaries import chirp_mass

Table = dict[str, NDArray[np.float64]]
"""One array per parameter, under the names of the benchmark's injection files."""

MASS_RANGE = (7.0, 50.0)
MAX_SPIN = 0.99
CHIRP_DISTANCE_RANGE = (130.0, 350.0)
REFERENCE_CHIRP_MASS = 1.2188


def draw_population(rng: np.random.Generator, count: int) -> Table:
    """Draw every parameter but the merger time.

    Masses are in the detector frame, distances in Mpc.
    """
    mass2, mass1 = np.sort(rng.uniform(*MASS_RANGE, (2, count)), axis=0)
    chirp_distance = np.cbrt(
        rng.uniform(CHIRP_DISTANCE_RANGE[0] ** 3, CHIRP_DISTANCE_RANGE[1] ** 3, count)
    )
    table = {
        "mass1": mass1,
        "mass2": mass2,
        "chirp_distance": chirp_distance,
        "distance": chirp_distance * (chirp_mass(mass1, mass2) / REFERENCE_CHIRP_MASS) ** (5 / 6),
        "ra": rng.uniform(0, 2 * np.pi, count),
        "dec": np.arcsin(rng.uniform(-1, 1, count)),
        "inclination": np.arccos(rng.uniform(-1, 1, count)),
        "coa_phase": rng.uniform(0, 2 * np.pi, count),
        "polarization": rng.uniform(0, 2 * np.pi, count),
    }
    for body in ("spin1", "spin2"):
        direction = rng.standard_normal((3, count))
        spin = direction / np.linalg.norm(direction, axis=0) * rng.uniform(0, MAX_SPIN, count)
        table.update({body + axis: component for axis, component in zip("xyz", spin, strict=True)})
    return table


def row(table: Table, index: int) -> dict[str, float]:
    """One binary's parameters."""
    return {name: float(values[index]) for name, values in table.items()}
