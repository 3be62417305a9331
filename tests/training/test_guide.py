import numpy as np
import pytest
import torch

from aresgw_engines.model_file import BUNDLED_WEIGHTS
from aresgw_training.model.checkpoint import load_checkpoint
from aresgw_training.model.search_model import SearchModel
from aresgw_training.recipe import load_recipe
from aresgw_training.tasks.guide_loss import ranking_loss
from aresgw_training.tasks.stream import StreamTask
from aresgw_training.tasks.strips import StripMaker


def small(*settings):
    return load_recipe(
        "stream", ("waveforms=100", "stream.guide_templates=16", "stream.loud_share=0", *settings)
    )


def batch_of(*settings):
    recipe = small(*settings)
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


def test_the_light_share_adds_light_and_louder_signals():
    plain, mixed = (StripMaker(small(f"stream.light_share={share}")) for share in (0, 0.5))
    assert (plain.bank.sources["mass1"] < 20).mean() < 0.1 and (
        mixed.bank.sources["mass1"] < 20
    ).mean() >= 0.5
    snrs = [maker.make(np.random.default_rng(0), 64, 1.4, 6, 0).snrs for maker in (plain, mixed)]
    assert set(np.round(snrs[1] / snrs[0], 3).tolist()) == {1, 1.6}


def test_the_floor_asks_for_signals_that_the_guide_misses():
    losses = []
    for floor in (0, 0.6):
        recipe = small("stream.snr_floor=[[0,12]]", f"stream.guide_floor={floor}")
        torch.manual_seed(0)
        task, model = StreamTask(recipe), SearchModel(recipe.model).eval()
        batch = task.batch(model, np.random.default_rng(0), 1.0)
        losses.append(
            task.loss(model, batch | {"guide": torch.zeros_like(batch["guide"])}, 1.0)[0].item()
        )
    assert losses[1] > losses[0] + 1


@torch.no_grad()
def test_read_outs_fitted_to_a_trained_model_lower_its_loss():
    task, model = StreamTask(small()), load_checkpoint(BUNDLED_WEIGHTS).model
    batch = task.batch(model, np.random.default_rng(0), 0.0)
    before = task.loss(model, batch, 0.0)[0]
    task.adopt(model, np.random.default_rng(1))
    assert task.loss(model, batch, 0.0)[0] < before / 2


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
