"""Loading a model file, and cutting its graph into the stages that engines run."""

import hashlib
import io
import json
import os
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import TensorProto, helper, numpy_helper

from aresgw_engines.errors import InputError
from aresgw_engines.metadata import EMBEDDING, FORMAT_VERSION, METADATA_KEY, NORMALIZED, ModelInfo

BUNDLED_MODEL = Path(__file__).parent / "bundled" / "resnet54d.onnx"
BUNDLED_WEIGHTS = BUNDLED_MODEL.with_suffix(".pt")
MAX_BYTES = 500_000_000
ONNX_MEMBER = "model.onnx"
"""Where a TensorRT engine file, which is a zip archive, keeps the model that it was built from."""
_FIX = "Give a model written by aresgw-export, or leave out --model to use the bundled one."


@dataclass(frozen=True)
class Model:
    """An ONNX graph from strain to log-odds, with its metadata and the SHA-256 of its bytes."""

    name: str
    graph: onnx.ModelProto = field(repr=False)
    info: ModelInfo
    sha256: str
    engine_file: Path | None = None

    @classmethod
    def from_graph(cls, name: str, graph: onnx.ModelProto, info: ModelInfo) -> "Model":
        """Stamp `graph` with `info`."""
        helper.set_model_props(graph, {METADATA_KEY: info.to_json()})
        return cls(name, graph, info, hashlib.sha256(graph.SerializeToString()).hexdigest())

    def stage(self, first: str, last: str) -> bytes:
        """The part of the graph between two named tensors, as a serialized ONNX model."""
        whole = self.graph.graph
        nodes = nodes_between(whole, first, last)
        used = {name for node in nodes for name in node.input}
        declared = {value.name: value for value in (*whole.input, *whole.output, *whole.value_info)}
        constants = [tensor for tensor in whole.initializer if tensor.name in used]
        part = helper.make_graph(nodes, last, [declared[first]], [declared[last]], constants)
        stage = helper.make_model(part, ir_version=self.graph.ir_version, opset_imports=self.graph.opset_import)
        return bytes(stage.SerializeToString())

    def in_float16(self) -> "Model":
        """The same model with its convolutions in float16, between explicit casts."""
        if self.info.precision == "fp16":
            return self
        converted = onnx.ModelProto()
        converted.CopyFrom(self.graph)
        graph = converted.graph
        network = nodes_between(graph, NORMALIZED, EMBEDDING)
        used = {name for node in network for name in node.input}
        for tensor in graph.initializer:
            if tensor.name in used and tensor.data_type == TensorProto.FLOAT:
                values = numpy_helper.to_array(tensor)
                if np.abs(values).max() > np.finfo(np.float16).max:
                    raise InputError(f"{self.name}: its weights overflow float16. Use --precision fp32.")
                tensor.CopyFrom(numpy_helper.from_array(values.astype(np.float16), tensor.name))
        start = list(graph.node).index(network[0])
        network[0].input[0], network[-1].output[0] = f"{NORMALIZED}_half", f"{EMBEDDING}_half"
        to_half = helper.make_node("Cast", [NORMALIZED], [f"{NORMALIZED}_half"], to=TensorProto.FLOAT16)
        to_single = helper.make_node("Cast", [f"{EMBEDDING}_half"], [EMBEDDING], to=TensorProto.FLOAT)
        graph.node.insert(start + len(network), to_single)
        graph.node.insert(start, to_half)
        return Model.from_graph(self.name, converted, replace(self.info, precision="fp16"))


def nodes_between(graph: onnx.GraphProto, first: str, last: str) -> list[onnx.NodeProto]:
    """The nodes that compute `last` from `first`, in order."""
    needed, nodes = {last}, []
    for node in reversed(graph.node):
        if needed.intersection(node.output) - {first}:
            needed.update(node.input)
            nodes.append(node)
    return nodes[::-1]


def load_model(path: str | os.PathLike[str] | None = None) -> Model:
    """Read an ONNX model or a TensorRT engine file; with no path, the bundled model."""
    path = BUNDLED_MODEL if path is None else Path(path)
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the {MAX_BYTES // 10**6} MB limit for a model. {_FIX}")
        contents = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the model ({error.strerror}). {_FIX}") from error
    is_archive = contents.startswith(b"PK")
    try:
        if is_archive:
            contents = _model_in_archive(contents, path)
        graph = onnx.load_model_from_string(contents)
        values = json.loads({entry.key: entry.value for entry in graph.metadata_props}[METADATA_KEY])
        if values["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: written by a newer AResGW. Upgrade AResGW, or export the model again.")
        info = ModelInfo.from_dict(values)
    except (DecodeError, zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: truncated, or not an AResGW model. {_FIX}") from error
    if any(tensor.external_data for tensor in graph.graph.initializer):
        raise InputError(f"{path}: refers to weights in other files. {_FIX}")
    return Model(str(path), graph, info, hashlib.sha256(contents).hexdigest(), path if is_archive else None)


def _model_in_archive(contents: bytes, path: Path) -> bytes:
    with zipfile.ZipFile(io.BytesIO(contents)) as archive:
        if any(name.endswith("data.pkl") for name in archive.namelist()):
            raise InputError(f"{path}: a PyTorch checkpoint. Convert it first: aresgw-export {path} -o model.onnx")
        with archive.open(ONNX_MEMBER) as member:
            return member.read(MAX_BYTES)
