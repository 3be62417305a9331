"""The shipped templates, glitch shapes and sky prior. `benchmarks/make_bank.py` makes the file.

Waveforms are Fourier transforms on `FREQUENCIES`, with the merger at time zero. They are whitened
by a reference spectrum, have unit norm, and are stored as coefficients in a small basis. So the
SNR series of thousands of them follow from those of the basis by one matrix product.
"""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from aresgw.binaries import chirp_mass

Floats = NDArray[np.float32]
Complexes = NDArray[np.complex64]

FILE = Path(__file__).with_name("bank.npz")
RATE = 1024
"""Hz, of the strain that is filtered, and of the times and lags that are averaged over."""
SECONDS = 4
"""The strain that is filtered for one candidate."""
MERGER_SECONDS = 3.5
"""Where in that strain the candidate lies."""
BINS = slice(20 * SECONDS, 480 * SECONDS)
FREQUENCIES = np.arange(BINS.start, BINS.stop) / SECONDS
BAND_STARTS = np.unique((np.geomspace(20, 480, 48, endpoint=False) * SECONDS).astype(int))
BAND_STARTS -= BINS.start
"""The first bins of bands so narrow that a waveform's amplitude hardly changes within one."""
MAX_LAG = 10
"""Samples of light travel between the sites."""

MASS_RANGE = (5.0, 200.0)
"""Of each black hole, in solar masses in the detector frame."""
CHIRP_MASS_RANGE = (5.0, 150.0)
MAX_MASS_RATIO = 8.0
_EDGE = 1.05


@dataclass(frozen=True)
class Family:
    """Waveforms that are averaged over together."""

    coefficients: Complexes
    """(waveforms, basis vectors), conjugated, as a matched filter needs them."""
    basis: slice
    """Its rows of `Bank.basis`."""
    band_power: Floats
    """(waveforms, bands): the share of each one's squared norm in each band."""
    log_prior: Floats
    """The logarithm of each one's share of the events."""


@dataclass(frozen=True)
class Bank:
    """Everything that the second stage knows in advance."""

    basis: Complexes
    """(vectors, frequencies), conjugated."""
    reference_asd: NDArray[np.float64]
    chirps: Family
    parameters: Floats
    """(chirps, 4): the heavier and the lighter mass, and their spins along the orbit's axis."""
    scouts: Family
    """The first chirps, as a coarse bank. Each has the prior of all those that it stands for."""
    scout_of: NDArray[np.int16]
    """For each chirp, the scout that matches it best."""
    blips: Family
    responses: Complexes
    """(2, lags, samples): unit vectors of the H1 and L1 amplitudes of sources at each lag."""
    log_sky_prior: Floats
    """(lags, samples): their shares of the sensitive volume."""

    @functools.cached_property
    def chirp_masses(self) -> Floats:
        """Of each chirp, in solar masses."""
        return np.asarray(chirp_mass(self.parameters[:, 0], self.parameters[:, 1]))

    def waveform(self, index: int) -> Complexes:
        """One chirp, conjugated."""
        return self.chirps.coefficients[index] @ self.basis[self.chirps.basis]

    def is_at_edge(self, index: int) -> bool:
        """Whether a chirp lies within 5% of a limit, so that the source may lie beyond it."""
        heavy, light = self.parameters[index, :2]
        mass = self.chirp_masses[index]
        margins = (
            light / MASS_RANGE[0],
            MASS_RANGE[1] / heavy,
            mass / CHIRP_MASS_RANGE[0],
            CHIRP_MASS_RANGE[1] / mass,
            MAX_MASS_RATIO * light / heavy,
        )
        return bool(min(margins) < _EDGE)


def _complex(parts: NDArray[np.generic]) -> Complexes:
    """From real and imaginary parts that alternate along the last axis."""
    return parts.astype(np.float32).view(np.complex64)


@functools.cache
def load_bank() -> Bank:
    """The shipped bank, read once."""
    with np.load(FILE, allow_pickle=False) as file:
        stored = dict(file)

    def family(name: str, basis: slice) -> Family:
        coefficients = _complex(stored[f"{name}_coefficients"])
        coefficients /= np.linalg.norm(coefficients, axis=1, keepdims=True)
        band_power = stored[f"{name}_band_power"].astype(np.float32)
        return Family(coefficients, basis, band_power, stored[f"{name}_log_prior"])

    size = stored["chirp_coefficients"].shape[1] // 2
    chirps = family("chirp", slice(0, size))
    shares = np.bincount(stored["scout_of"], np.exp(chirps.log_prior)).astype(np.float32)
    first = slice(0, len(shares))
    scouts = Family(
        chirps.coefficients[first], chirps.basis, chirps.band_power[first], np.log(shares)
    )
    return Bank(
        basis=_complex(stored["basis"]),
        reference_asd=stored["reference_asd"],
        chirps=chirps,
        parameters=stored["parameters"],
        scouts=scouts,
        scout_of=stored["scout_of"],
        blips=family("blip", slice(size, None)),
        responses=stored["responses"],
        log_sky_prior=stored["log_sky_prior"],
    )
