"""Judging a model by what it finds at a low false-alarm rate."""

import numpy as np

from aresgw_training.tasks.task import ValidationScores


def found_share(scores: ValidationScores, false_alarms: int) -> float:
    """The share of signals found, averaged over thresholds with 0 to `false_alarms` above them."""
    loudest = np.sort(scores.noise)[::-1][: false_alarms + 1]
    return float((scores.signals[:, None] > loudest).mean())


def hourly_threshold(scores: ValidationScores) -> float:
    """The log-odds that noise passes about once an hour, from an exponential fit to its tail."""
    count = np.clip(len(scores.noise) // 4, 2, 50)
    tail = np.sort(scores.noise)[::-1][:count].astype(np.float64)
    scale = np.mean(tail[:-1] - tail[-1]) if len(tail) > 1 else 0.0
    return round(float(tail[-1] + scale * np.log(len(tail) * 3600 / scores.noise_seconds)), 2)
