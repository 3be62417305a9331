"""The numbers of a `Combination`, by logistic regression on candidates of known origin."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from aresgw.followup.ranking import Combination
from aresgw_engines.errors import InputError
from aresgw_training.combination.samples import Samples

_START_AND_LIMITS = {
    "bias": (-6.0, -60, 60),
    "network": (0.3, 0.02, 3),
    "coherent": (0.7, 0, 2),
    "alone_odds": (-8.0, -12, 0),
    "glitch_odds": (-6.0, -12, 0),
    "chi2": (2.0, 1, 20),
    "chi2_allowed": (1.8, 1, 2.2),
    "drift": (2.0, 0, 30),
    "loudness": (3.0, 3, 10),
}
"""Each weight keeps its sign in theory. The rivals and chi-squared must count for something even
if the simulation hardly needs them, because real glitches are more varied."""
_SIGNALS_PER_HOUR = 20
"""With this many, signals and noise are equally common where noise comes about once an hour."""
_GLITCHES_PER_HOUR = 500
"""Several times what the detectors have, to err on the side of caution."""
_FEWEST_SIGNALS = 30
_SCREEN_LOSS = 0.002
_BELOW_THRESHOLD = 2.0
"""The screen may lose `_SCREEN_LOSS` of the signals that come this near the threshold."""


def _hourly_threshold(stat: NDArray[np.float64], hours: float) -> float:
    """What noise passes once an hour, from an exponential through its rates of up to 8 an hour."""
    loudest = np.sort(stat)[::-1][: max(round(8 * hours), 10)]
    per_hour = (np.arange(len(loudest)) + 0.5) / hours
    return float(np.polyfit(np.log(per_hour), loudest, 1, w=np.sqrt(np.minimum(per_hour, 1)))[1])


def fit_combination(samples: Samples, threshold: float) -> Combination:
    """The combination whose `threshold` Gaussian noise passes once an hour."""
    signals = samples.signals.records
    if len(signals) < _FEWEST_SIGNALS or len(samples.gaussian.records) < 10:
        raise InputError(
            f"The network proposed only {len(signals)} of {samples.signals.trials:.0f} signals, "
            "which is too few to fit. Raise --hours, or train the model further."
        )
    backgrounds = [(samples.gaussian, 1), (samples.real, 1), (samples.glitches, _GLITCHES_PER_HOUR)]
    template = Combination(
        **dict.fromkeys(_START_AND_LIMITS, 0), floor=samples.floor, screen=0, unchecked=0
    )

    def with_values(values: NDArray[np.float64]) -> Combination:
        return replace(template, **dict(zip(_START_AND_LIMITS, values.tolist(), strict=True)))

    def loss(values: NDArray[np.float64]) -> float:
        statistic = with_values(values).statistic
        total = (
            np.logaddexp(0, -statistic(signals)).sum() * _SIGNALS_PER_HOUR / samples.signals.trials
        )
        for sample, per_hour in backgrounds:
            if sample.trials:
                total += np.logaddexp(0, statistic(sample.records)).sum() * per_hour / sample.trials
        return float(total)

    start, *limits = np.array(list(_START_AND_LIMITS.values())).T
    fitted = with_values(optimize.minimize(loss, start, bounds=optimize.Bounds(*limits)).x.round(3))
    gaussian = samples.gaussian.records
    hourly = _hourly_threshold(fitted.statistic(gaussian), samples.gaussian.trials)
    fitted = replace(fitted, bias=round(fitted.bias + threshold - hourly, 3))

    near = signals[fitted.statistic(signals) > threshold - _BELOW_THRESHOLD]
    screen = float(np.quantile(near["screen"] + near["network_stat"], _SCREEN_LOSS))
    hopeless = fitted.statistic(gaussian[gaussian["screen"] + gaussian["network_stat"] < screen])
    unchecked = min(np.median(hopeless) if len(hopeless) else np.inf, threshold - 5)
    return replace(fitted, screen=round(screen, 2), unchecked=round(float(unchecked), 2))


def comparison(samples: Samples, combination: Combination, threshold: float) -> str:
    """What passes each ranking's hourly threshold, among the samples that were fitted."""
    gaussian = samples.gaussian
    network = _hourly_threshold(gaussian.records["network_stat"], gaussian.trials)
    lines = [f"{'Above one false alarm an hour':38}  Network  Combined"]
    for label, sample in (
        ("signals", samples.signals),
        ("glitches", samples.glitches),
        ("hours of Gaussian noise", gaussian),
        ("hours of re-paired real noise", samples.real),
    ):
        before = np.count_nonzero(sample.records["network_stat"] > network)
        after = np.count_nonzero(combination.statistic(sample.records) > threshold)
        lines.append(f"{f'In {sample.trials:.0f} {label}':38}  {before:7}  {after:8}")
    return "\n".join([*lines, f"The network alone has that rate at log-odds {network:.2f}."])
