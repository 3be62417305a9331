"""Check false-alarm rates in a time-slide result on noise alone.

python benchmarks/calibration.py RESULT.hdf
"""

import sys

from scipy import stats

import aresgw

result = aresgw.load_result(sys.argv[1])
far = result.significance.far
print(
    f"{result.analysed_seconds:.0f} s of foreground, {result.background.live_time:.0f} s of "
    "background"
)
print("| Count that the rate predicts | Count found | 95% Poisson interval |\n|---|---|---|")
for expected in (1, 3, 10, 30, 100, 300):
    if far.max() >= expected / result.analysed_seconds:
        low, high = stats.poisson.interval(0.95, expected)
        print(
            f"| {expected} | {(far <= expected / result.analysed_seconds).sum()} | {low:.0f} to "
            f"{high:.0f} |"
        )
