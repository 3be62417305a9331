"""A close-up as sound."""

from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

from aresgw.scan.viewer import StrainViewer
from aresgw_engines.files import atomic_path

AUDIO_RATE = 44100
SECONDS = (-2.0, 1.0)


def save_audio(path: Path, inspector: StrainViewer, time: float) -> None:
    """Whitened strain around GPS `time` as stereo WAV, H1 on the left, at its true pitch."""
    _, whitened = inspector.whitened(time + SECONDS[0], time + SECONDS[1])
    sound = signal.resample_poly(
        np.nan_to_num(whitened), AUDIO_RATE, inspector.info.sample_rate, axis=1
    )
    sound *= signal.windows.tukey(sound.shape[1], 0.05)
    with atomic_path(path) as temporary:
        wavfile.write(
            temporary,
            AUDIO_RATE,
            (0.9 * 32767 / (np.abs(sound).max() or 1) * sound.T).astype(np.int16),
        )
