"""What this machine's processor can do."""

import numpy as np


def simd_extensions() -> set[str]:
    """Its vector instructions, under NumPy's names."""
    extensions = np.show_config(mode="dicts")["SIMD Extensions"]
    return {*extensions["baseline"], *extensions.get("found", [])}
