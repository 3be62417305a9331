"""Measuring candidates in Virgo and KAGRA. Whatever is wrong there costs only their own fields."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from aresgw import intervals
from aresgw.detectors import TRIGGERING, in_order
from aresgw.followup.bank import load_bank
from aresgw.followup.measurement import measure_companion
from aresgw.followup.reader import StrainReader
from aresgw.followup.records import Records
from aresgw.scan.findings import ReadingLog
from aresgw.scan.geometry import Companion


def merger_times(record: np.void) -> dict[str, float]:
    """The GPS time of a measured candidate's merger in each triggering detector that had strain."""
    present = [detector for detector in TRIGGERING if np.isfinite(record[f"snr_{detector}"])]
    times = (record["refined_time"], record["refined_time"] + record["lag"])
    return dict(zip(present, map(float, times), strict=False))


def measure_companions(
    records: Records,
    wanted: NDArray[np.bool_],
    companions: Sequence[Companion],
    highpass: float,
    log: ReadingLog,
) -> None:
    """Fill in the `wanted` records' fields for each of these detectors that has good strain."""
    if not (companions and wanted.any()):
        return
    reader = StrainReader([companion.track for companion in companions], highpass)
    for index in np.flatnonzero(wanted & np.isfinite(records["snr"])):
        record = records[index]
        time = float(record["refined_time"])
        template = load_bank().nearest(
            [record[name] for name in ("mass1", "mass2", "spin1z", "spin2z")]
        )
        present = [
            one.track.detector for one in companions if intervals.contains(one.good, np.array(time))
        ]
        for detector in in_order(present):
            reading = reader.at(detector, time)
            found = (
                measure_companion(reading.whitened, detector, template, merger_times(record))
                if reading
                else {}
            )
            for name, value in found.items():
                record[name] = value
            if not found:
                log.notes.append(
                    f"{detector} has no usable strain around GPS {time:.0f}, so it does not "
                    "measure the candidate there."
                )
