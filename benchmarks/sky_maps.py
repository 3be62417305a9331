"""Check that sky regions and distance intervals hold the truth as often as they claim.

python benchmarks/sky_maps.py SET/injections.hdf EVENTS

EVENTS is the --events folder of a search of the set's foreground with --sky-maps.
"""

import json
import sys
from pathlib import Path

import h5py
import numpy as np
from astropy.coordinates import SkyCoord
from ligo.skymap.io import read_sky_map
from ligo.skymap.postprocess import crossmatch
from scipy import stats

with h5py.File(sys.argv[1]) as file:
    times, ra, dec, distance = (file[name][()] for name in ("tc", "ra", "dec", "distance"))

levels = []
areas = []
holds_distance = []
for path in sorted(Path(sys.argv[2]).glob("*/skymap.fits")):
    record = json.loads(path.with_name("event.json").read_text())
    index = np.abs(times - record["time"]).argmin()
    if abs(times[index] - record["time"]) < 0.1:
        place = SkyCoord(ra[index], dec[index], unit="rad")
        sky_map = read_sky_map(str(path), moc=True)["UNIQ", "PROBDENSITY"]
        levels.append(float(crossmatch(sky_map, place).searched_prob))
        areas.append(record["area_90"])
        holds_distance.append(record["distance_low"] <= distance[index] <= record["distance_high"])

for level in (0.5, 0.9):
    print(f"The {level:.0%} region holds {np.sum(np.less(levels, level))} of {len(levels)}.")
print(f"Median 90% area: {np.median(areas):.0f} square degrees.")
print(f"Kolmogorov-Smirnov p-value against uniform: {stats.kstest(levels, 'uniform').pvalue:.2f}")
print(f"The 90% distance interval holds {sum(holds_distance)} of {len(levels)}.")
