"""Check false-alarm rates, and p_astro, against simulated candidates of known origin.

python benchmarks/calibration.py NOISE.hdf [FOREGROUND.hdf INJECTIONS.hdf]

NOISE is a search of noise alone, with --threshold 2.6 and any time slides. FOREGROUND is a search
of a set with injections, at that threshold too.
"""

import sys

import h5py
import numpy as np
from scipy import stats

import aresgw
from aresgw.candidates.reference import COUNTED_SNR

DAY = 86400


def noise_events(result):
    """The statistics of the slid events, or else of those at zero lag; and their seconds."""
    if result.background:
        return result.background_events.stat.astype(float), result.background.live_time
    return result.clusters.stat.astype(float), result.analysed_seconds


def check_rates(result):
    seconds = result.analysed_seconds
    cases = [("reference", "zero lag", result.reference_rates["reference_far"], seconds)]
    if result.background:
        slid, live_time = noise_events(result)
        cases.append(("slides", "zero lag", result.significance.far, seconds))
        cases.append(("reference", "slides", result.reference.far(slid), live_time))
    print("| Rate | Rated by | Counted in | Expected | Found | 95% Poisson interval |")
    for per_day in (240, 24, 1):
        for source, place, far, time in cases:
            expected = per_day * time / DAY
            low, high = stats.poisson.interval(0.95, expected)
            found = np.sum(far <= per_day / DAY)
            print(
                f"| {per_day} a day | {source} | {place} | {expected:.1f} | {found} | "
                f"{low:.0f} to {high:.0f} |"
            )


def check_p_astro(noise, foreground, injections):
    """The found injections are weighted to each merger rate."""
    with h5py.File(injections) as file:
        times, snrs = file["tc"][()], file["snr"][()]
    found = foreground.clusters
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, found.time)
    signals = found.stat[np.abs(found.time - times[nearest]) < 0.1].astype(float)
    slid, seconds = noise_events(noise)
    days = seconds / DAY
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
