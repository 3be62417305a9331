import numpy as np
import pytest
import torch

from aresgw_training.model.search_model import SearchModel
from aresgw_training.recipe import load_recipe
from aresgw_training.tasks.guide_loss import ranking_loss
from aresgw_training.tasks.stream import StreamTask


def batch_of(*settings):
    recipe = load_recipe("stream", ("waveforms=100", "stream.guide_templates=16", "stream.loud_share=0", *settings))
    task = StreamTask(recipe)
    batch = task.batch(SearchModel(recipe.model), np.random.default_rng(0), 1.0)
    return batch, task.guide.overall_snr(batch["guide"])


def test_the_guide_measures_the_snr_of_signals():
    batch, snr = batch_of("stream.snr_floor=[[0,12]]")
    recovered = snr[batch["rows"], batch["near"]].amax(1) / batch["snr"]
    assert 0.75 < recovered.median() < 1.05


def test_the_guide_is_blind_to_decoys():
    batch, snr = batch_of("stream.snr_floor=[[0,0.01]]", "stream.decoy_rate=[[0,0.2]]")
    assert batch["whitened"].abs().max() > 8 and not batch["clean"].all()
    assert snr.max() < 6


@pytest.mark.parametrize(
    ("guide", "output", "clean", "push"),
    [
        (6.0, 3.0, True, 1),
        (6.0, 8.0, True, -1),
        (30.0, 15.0, True, 0),
        (3.0, -5.0, True, 0),
        (3.0, 0.0, True, -1),
        (3.0, 0.0, False, 0),
        (3.0, 5.0, False, -1),
        (6.0, 3.0, False, 0),
    ],
)
def test_which_way_the_ranking_loss_pushes_a_peak(guide, output, clean, push):
    snr, log_odds = torch.full((1, 9), 3.0), torch.full((1, 9), -9.0)
    snr[0, 4], log_odds[0, 4] = guide, output
    ranking_loss(log_odds.requires_grad_(), snr, torch.full((1, 9), clean)).backward()
    assert -log_odds.grad[0, 4].sign() == push and log_odds.grad.count_nonzero() == abs(push)
