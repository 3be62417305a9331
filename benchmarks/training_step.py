"""Where a step of the stream recipe spends its time on one core.

python benchmarks/training_step.py
"""

import tempfile
from pathlib import Path

import numpy as np
import torch
from common import hardware, timed

from aresgw_training.hardware import Hardware
from aresgw_training.loop import Trainer
from aresgw_training.recipe import load_recipe

STEPS = 15
recipe = load_recipe("stream", ("waveforms=500", "stream.decoy_rate=[[0, 0.16]]"))
with tempfile.TemporaryDirectory() as folder:
    trainer = Trainer(recipe, Path(folder), Hardware("cpu", threads=1))
    step = np.median([timed(lambda: trainer.step([])) for _ in range(STEPS)])
    with torch.no_grad():
        rng = np.random.default_rng(0)
        data = np.median(
            [timed(lambda: trainer.task.batch(trainer.model, rng, 0.5)) for _ in range(STEPS)]
        )
seconds = recipe.stream.strips * recipe.stream.strip_seconds
print(f"{hardware()}: {step:.2f} s a step on one, {seconds / step:.0f} s of strain a second.")
print(f"Making data, whitening and matched-filter targets included: {data / step:.0%} of a step.")
