"""Check that BAYESTAR's regions hold the true positions of injections as often as they claim.

python benchmarks/sky_maps.py SET/injections.hdf EVENTS [COUNT]

EVENTS is the --events folder of a search of the set's foreground. This needs ligo.skymap. It maps
the first COUNT detections that lie at an injection, whatever their SNR.
"""

import json
import sys
from pathlib import Path

import h5py
import numpy as np
from astropy.coordinates import SkyCoord
from ligo.skymap.bayestar import localize
from ligo.skymap.io import events
from ligo.skymap.postprocess import crossmatch
from scipy import stats

with h5py.File(sys.argv[1]) as file:
    times, ra, dec = (file[name][()] for name in ("tc", "ra", "dec"))
count = int(sys.argv[3]) if len(sys.argv) > 3 else 30

levels = []
areas = []
for path in sorted(Path(sys.argv[2]).glob("*/coinc.xml")):
    record = json.loads(path.with_name("event.json").read_text())
    index = np.abs(times - record["time"]).argmin()
    if abs(times[index] - record["time"]) > 0.1:
        continue
    (event,) = events.ligolw.open(str(path), psd_file=str(path)).values()
    sky_map = localize(event, waveform="IMRPhenomD", f_low=20)
    match = crossmatch(sky_map, SkyCoord(ra[index], dec[index], unit="rad"), contours=[0.9])
    levels.append(float(match.searched_prob))
    areas.append(match.contour_areas[0])
    print(f"SNR {record['snr']:5.1f}: true position at credible level {levels[-1]:.2f}", flush=True)
    if len(levels) == count:
        break

for level in (0.5, 0.9):
    print(f"The {level:.0%} region holds {np.sum(np.less(levels, level))} of {len(levels)}.")
print(f"Median 90% area: {np.median(areas):.0f} square degrees.")
print(f"Kolmogorov-Smirnov p-value against uniform: {stats.kstest(levels, 'uniform').pvalue:.2f}")
