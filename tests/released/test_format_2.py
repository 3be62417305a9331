"""Files that the release with format version 2 saved open whole."""

import json
import lzma
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import MERGERS

import aresgw
from aresgw import demo

FOLDER = Path(__file__).with_name("format-2")


def unpacked(name):
    return lzma.decompress((FOLDER / f"{name}.xz").read_bytes())


def test_a_result_opens_with_its_numbers_and_marks_and_survives_saving_again(tmp_path):
    (tmp_path / "old.hdf").write_bytes(unpacked("result.hdf"))
    result = aresgw.load_result(tmp_path / "old.hdf")
    expected = json.loads((FOLDER / "expected.json").read_text())
    for detection, fields in zip(result.detections, expected, strict=True):
        assert fields.pop("p_astro") == pytest.approx(detection.p_astro, abs=0.01)
        assert {name: getattr(detection, name) for name in fields} == pytest.approx(fields)
        assert detection.detectors == "H1 L1"
    aresgw.save_result(result, tmp_path / "again.hdf")
    assert aresgw.load_result(tmp_path / "again.hdf").detections == result.detections


def test_tables_keep_their_columns_in_place(clean, tmp_path):
    for name in ("r.csv", "r.json"):
        aresgw.save_result(clean, tmp_path / name)
    released = unpacked("result.csv").decode().splitlines()[0]
    assert (tmp_path / "r.csv").read_text().startswith(released)
    assert set(json.loads(unpacked("result.json"))) <= set(
        json.loads((tmp_path / "r.json").read_text())
    )


def test_a_model_fitted_then_still_ranks_and_says_that_its_reference_is_old(search, model, pair):
    stored = json.loads(unpacked("model-metadata.json"))
    then = {name: stored[name] for name in ("second_stage", "reference")}
    old = replace(model, info=replace(model.info, single_reference=None, **then))
    result = search(demo.STRAIN, model=old)
    assert [round(one.time, 1) for one in result.detections] == MERGERS
    assert "no longer holds" in " ".join(result.notes)
    with pytest.raises(aresgw.InputError, match="only H1"):
        search(pair[0], model=old)
