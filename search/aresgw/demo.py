"""The simulated sample that ships with the package. `benchmarks/make_demo.py` makes it."""

from pathlib import Path

STRAIN = Path(__file__).with_name("simulated-demo.hdf")
MERGERS = {
    1300000018.3: (36.0, 29.0, 22.0),
    1300000034.6: (18.0, 12.0, 14.0),
    1300000051.2: (45.0, 33.0, 10.0),
}
"""GPS time to the two masses, in solar masses, and the network SNR."""
GLITCH_TIME = 1300000042.0
LABEL = "The demo strain is simulated, not detector data."
DESCRIPTION = (
    f"Simulated demo: mergers at GPS {', '.join(map(str, MERGERS))}, "
    f"and an H1 glitch at {GLITCH_TIME} to be ignored."
)
