"""An 8-bit version of a model's network, for CPUs."""

import logging
from types import SimpleNamespace

import onnx

from aresgw_engines.engine import scale_to_unity
from aresgw_engines.files import atomic_path, cache_folder
from aresgw_engines.metadata import EMBEDDING, NORMALIZED, STRAIN
from aresgw_engines.model_file import Model, load_model, nodes_between
from aresgw_engines.onnxruntime_engine import import_onnxruntime
from aresgw_engines.verification import probe_strain

_SCHEME_VERSION = 1


def in_int8(model: Model) -> Model:
    """Quantize with ranges from built-in noise, chirps and a glitch. That takes seconds, so the result is cached."""
    path = cache_folder("int8") / f"{model.sha256[:32]}-{_SCHEME_VERSION}.onnx"
    if not path.is_file():
        import_onnxruntime()
        from onnxruntime import quantization

        strain = scale_to_unity(probe_strain(model.info, 3))
        strain[0, 0, strain.shape[-1] // 3] += 100
        batches = iter([{STRAIN: strain}])
        graph = onnx.load_model_from_string(model.graph.SerializeToString())
        network = nodes_between(model.graph.graph, NORMALIZED, EMBEDDING)
        logging.disable(logging.WARNING)  # The quantizer advises on graph optimizations that ours already has.
        try:
            with atomic_path(path) as temporary:
                quantization.quantize_static(
                    graph,
                    temporary,
                    SimpleNamespace(get_next=lambda: next(batches, None)),
                    per_channel=True,
                    reduce_range=True,  # Processors without VNNI saturate on full 8-bit weights.
                    activation_type=quantization.QuantType.QUInt8,
                    nodes_to_quantize=[node.name for node in network if node.op_type != "Unsqueeze"],
                    calibration_providers=["CPUExecutionProvider"],
                )
        finally:
            logging.disable(logging.NOTSET)
    return load_model(path)
