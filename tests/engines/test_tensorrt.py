"""Our TensorRT logic against a strict double of the API.

The tests marked gpu run the real thing.
"""

import sys
from dataclasses import replace

import pytest
from fake_tensorrt import Cuda, TensorRT
from helpers import assert_same_detections

import aresgw
from aresgw import demo
from aresgw_engines.engine import EngineUnavailable
from aresgw_engines.model_file import Model, load_model
from aresgw_engines.selection import describe_engines, open_engine
from aresgw_engines.verification import TOLERANCE, deviation_from_reference, probe_strain
from aresgw_export import engine_report
from aresgw_export.command import main as export


@pytest.fixture
def trt(monkeypatch):
    double = TensorRT(Cuda())
    monkeypatch.setitem(sys.modules, "cuda.bindings.runtime", double.cuda)
    monkeypatch.setitem(sys.modules, "tensorrt", double)
    yield double
    assert not (double.cuda.device or double.cuda.pinned or double.cuda.streams), (
        "everything must be freed"
    )


@pytest.fixture(scope="module")
def small(model):
    """The bundled graph with short slices, which the double runs quickly."""
    rate = model.info.sample_rate
    return Model.from_graph(
        "small",
        load_model().graph,
        replace(model.info, slice_samples=16 * rate, slice_hop=4 * rate),
    )


def test_export_then_search(trt, call, tmp_path, clean):
    assert call(export, "-o", tmp_path / "m.onnx", "--tensorrt")[0] == 0
    engine_model = load_model(tmp_path / "m.engine")
    assert engine_model.info == replace(load_model(tmp_path / "m.onnx").info, precision="fp16")
    result = aresgw.search(demo.STRAIN, engine_model)
    assert result.provenance["engine"] == "tensorrt fp16" and trt.builds == 2
    assert_same_detections(result, clean, 0.5)
    network = [one.measurements["network_stat"] for one in (result, clean)]
    assert network[0] == pytest.approx(network[1], abs=0.1)
    assert result.reference == clean.reference and result.ranked_by == "combination"


@pytest.mark.parametrize("version", ["10.12.0", "11.0.0"])
def test_windowed_batches_beyond_the_profile_are_split(version, trt, windowed):
    trt.__init__(trt.cuda, version)
    with open_engine(windowed, "tensorrt", "fp32") as engine:
        assert engine.whiten(probe_strain(windowed.info, engine.batch + 1)).shape == (
            engine.batch + 1,
            31,
            2,
            2048,
        )
        assert deviation_from_reference(engine, windowed) < 1e-4


def test_the_cache_follows_model_version_and_gpu(trt, small):
    def builds(precision="auto"):
        before = trt.builds
        open_engine(small, "tensorrt", precision).close()
        return trt.builds - before

    assert (builds(), builds(), builds("fp32")) == (2, 0, 2)
    assert trt.caches_seen == [b"", b"timings", b"timings", b"timings"]
    trt.__version__ = "11.1.0"
    assert builds() == 2
    trt.cuda.name = b"Another GPU"
    assert (builds(), builds()) == (2, 0)


def test_a_stale_engine_file_is_rebuilt_and_explained(trt, call, tmp_path, small):
    (tmp_path / "in.onnx").write_bytes(small.graph.SerializeToString())
    call(export, tmp_path / "in.onnx", "-o", tmp_path / "m.onnx", "--tensorrt")
    trt.cuda.name = b"Another GPU"
    with open_engine(load_model(tmp_path / "m.engine")) as engine:
        assert (
            "built for TensorRT 11.0.0, Test GPU (compute 8.6)" in engine.notes[0]
            and trt.builds == 4
        )


FAILURES = {
    "parse": "UNSUPPORTED_NODE",
    "add_optimization_profile": "refused the input shapes",
    "set_timing_cache": "timing cache",
    "build_serialized_network": "could not build",
    "deserialize_cuda_engine": "load the plan",
    "create_execution_context": "execution context",
    "set_input_shape": "input shape",
    "set_tensor_address": "bind",
    "execute_async_v3": "run the plan",
}


@pytest.mark.parametrize("call_name", FAILURES)
def test_every_failure_is_reported(call_name, trt, small):
    trt.fail = call_name
    with pytest.raises(EngineUnavailable, match=FAILURES[call_name]):
        open_engine(small, "tensorrt")


def test_out_of_memory_no_driver_and_an_old_version(trt, small):
    trt.cuda.allocations_left = 5
    with pytest.raises(EngineUnavailable, match="cudaErrorMemoryAllocation"):
        open_engine(small, "tensorrt")
    trt.__version__ = "10.3.0"
    with pytest.raises(EngineUnavailable, match="too old"):
        open_engine(small, "tensorrt")
    trt.cuda.driver = False
    with pytest.raises(EngineUnavailable, match="cudaErrorInsufficientDriver"):
        open_engine(small, "tensorrt")


@pytest.mark.parametrize("bias", [1, float("nan")])
def test_a_refusal_is_remembered_and_auto_steps_down_in_one_line(bias, trt, small):
    trt.bias = bias
    with pytest.raises(EngineUnavailable, match="not kept"):
        open_engine(small, "tensorrt")
    for _ in range(2):
        with open_engine(small) as engine:
            (note,) = engine.notes
            assert "Passed over tensorrt fp16 for tensorrt fp32" in note and "\n" not in note
    assert trt.builds == 4
    trt.bias = 0
    assert next(engine_report.try_engines(small))["state"] == "works"
    with open_engine(small) as engine:
        assert engine.precision == "fp16" and not engine.notes


def test_an_exported_engine_is_found_without_building_again(trt, call, tmp_path):
    status, output, _ = call(export, "--tensorrt")
    assert status == 0 and output.rstrip().endswith("aresgw-run STRAIN...")
    assert aresgw.search(demo.STRAIN).provenance["engine"] == "tensorrt fp16" and trt.builds == 2
    output = call(export, "-o", tmp_path / "m.onnx", "--tensorrt", "--threshold", 7)[1]
    assert f"--model {tmp_path / 'm.onnx'}" in output
    open_engine(load_model(tmp_path / "m.onnx")).close()
    assert trt.builds == 4


@pytest.mark.parametrize(("fact", "value"), [("cuda_version", 12040), ("capability", (7, 0))])
def test_old_hardware_is_named_before_any_build(fact, value, trt, small, call):
    setattr(trt.cuda, fact, value)
    status, _, errors = call(export, "--tensorrt")
    assert status == 2 and "too old" in errors and "driver 580" in errors and len(errors) < 200
    with open_engine(small, seconds=0) as engine:
        assert engine.name == "onnxruntime" and "too old" in engine.notes[0] and not trt.builds


@pytest.mark.gpu
@pytest.mark.parametrize("precision", ["fp32", "fp16"])
@pytest.mark.parametrize("name", ["cuda", "tensorrt"])
def test_on_a_real_gpu(name, precision, model, clean):
    if "No NVIDIA driver" in describe_engines(model)["cuda"]:
        pytest.skip("needs an NVIDIA GPU")
    result = aresgw.search(demo.STRAIN, model, engine=name, precision=precision)
    assert_same_detections(result, clean, 3 * TOLERANCE[precision])
