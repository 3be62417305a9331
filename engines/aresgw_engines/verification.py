"""Checking an engine against the float32 reference on built-in input."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from aresgw_engines.engine import Array, Engine
from aresgw_engines.metadata import ModelInfo
from aresgw_engines.model_file import Model
from aresgw_engines.onnxruntime_engine import open_cpu

TOLERANCE = {"fp32": 0.01, "fp16": 0.1, "bf16": 0.8, "int8": 2.0}
"""Largest accepted deviation in log-odds."""
_FULL_WEIGHT = 10.0


def probe_strain(
    info: ModelInfo, batch: int = 2, samples: int | None = None
) -> NDArray[np.float64]:
    """Seeded slices of detector-like noise.

    Each has a chirp, louder in each slice than in the one before.
    """
    samples = samples or min(info.slice_samples, 12 * info.sample_rate)
    frequencies = np.maximum(np.fft.rfftfreq(samples, 1 / info.sample_rate), 1)
    colour = np.sqrt(1 + (45 / np.maximum(frequencies, 15)) ** 8 + (frequencies / 400) ** 2) * (
        frequencies > 10
    )
    white = np.random.default_rng(0).standard_normal((batch, 2, samples))
    before = (0.6 * samples - np.arange(samples)) / info.sample_rate
    left = np.maximum(before, 0) + 0.004
    chirp = (
        (left / 0.004) ** -0.25
        * np.cos(200 * left**0.625)
        * np.exp(np.where(before < 0, 200, -4) * before)
    )
    loudness = (
        np.arange(1, batch + 1)[:, None, None]
        * np.array([1, -1])[:, None]
        * np.sqrt(2048 / info.sample_rate)
    )
    return 1e-22 * (np.fft.irfft(np.fft.rfft(white) * colour, samples) + loudness * chirp)


def deviation(log_odds: Array, expected: Array) -> float:
    """The largest difference.

    Beyond log-odds of 10 either way, where ranks are settled, it counts in proportion.
    """
    return float(
        (np.abs(log_odds - expected) / np.maximum(1, np.abs(expected) / _FULL_WEIGHT)).max()
    )


def deviation_from_reference(engine: Engine, model: Model) -> float:
    """How far the engine is from ONNX Runtime on the CPU running `model`."""
    strain = probe_strain(model.info)
    with open_cpu(model, model.info.precision, 1) as reference:
        return deviation(
            engine.score(engine.whiten(strain)), reference.score(reference.whiten(strain))
        )


def measure_speed(engine: Engine, whitening: bool = True, seconds: float = 2.0) -> float:
    """Seconds of strain per second, on whole slices and all the engine's threads."""
    info = engine.info
    strain = probe_strain(info, engine.batch, info.slice_samples)
    whitened = engine.whiten(strain)

    def call() -> None:
        engine.score(engine.whiten(strain) if whitening else whitened)

    def calls_per_second(_: int) -> float:
        call()
        start = time.perf_counter()
        calls = 0
        while (elapsed := time.perf_counter() - start) < seconds:
            call()
            calls += 1
        return calls / elapsed

    with ThreadPoolExecutor(engine.threads) as pool:
        rate = sum(pool.map(calls_per_second, range(engine.threads)))
    return rate * engine.batch * info.hop_seconds
