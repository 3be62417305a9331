"""Check false-alarm rates, and p_astro, against simulated candidates of known origin.

python benchmarks/calibration.py NOISE.hdf [FOREGROUND.hdf INJECTIONS.hdf]

NOISE is a search of noise alone, with time slides and --threshold 2.6. FOREGROUND is a search of a
set with injections, at that threshold too.
"""

import sys

import h5py
import numpy as np
from scipy import stats

import aresgw
from aresgw.candidates.reference import COUNTED_SNR

DAY = 86400


def check_rates(result):
    seconds, live_time = result.analysed_seconds, result.background.live_time
    slid = result.background_events.stat.astype(float)
    print("| Rate | Rated by | Counted in | Expected | Found | 95% Poisson interval |")
    for per_day in (240, 24, 1):
        for source, place, far, time in (
            ("slides", "zero lag", result.significance.far, seconds),
            ("reference", "zero lag", result.reference_rates["reference_far"], seconds),
            ("reference", "slides", result.reference.far(slid), live_time),
        ):
            expected = per_day * time / DAY
            low, high = stats.poisson.interval(0.95, expected)
            found = np.sum(far <= per_day / DAY)
            print(
                f"| {per_day} a day | {source} | {place} | {expected:.1f} | {found} | "
                f"{low:.0f} to {high:.0f} |"
            )


def check_p_astro(noise, foreground, injections):
    """The slid events are the noise. The found injections are weighted to each merger rate."""
    with h5py.File(injections) as file:
        times, snrs = file["tc"][()], file["snr"][()]
    found = foreground.clusters
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, found.time)
    signals = found.stat[np.abs(found.time - times[nearest]) < 0.1].astype(float)
    slid = noise.background_events.stat.astype(float)
    days = noise.background.live_time / DAY
    print("| Mergers a day | p_astro | Noise events | Mean p_astro | Share of signals |")
    for rate in (0.4, 10, 100):
        weight = rate * days / np.sum(snrs > COUNTED_SNR)
        p_signals, p_noise = (noise.reference.p_astro(one, rate) for one in (signals, slid))
        for low, high in ((0.05, 0.3), (0.3, 0.7), (0.7, 0.95)):
            true, false = (p[(low < p) & (p <= high)] for p in (p_signals, p_noise))
            total = weight * len(true) + len(false)
            mean = (weight * true.sum() + false.sum()) / total
            share = weight * len(true) / total
            print(f"| {rate} | {low} to {high} | {len(false)} | {mean:.2f} | {share:.2f} |")


noise = aresgw.load_result(sys.argv[1])
check_rates(noise)
if len(sys.argv) > 2:
    check_p_astro(noise, aresgw.load_result(sys.argv[2]), sys.argv[3])
