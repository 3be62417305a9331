"""Write the bundled model with bfloat16 rounding, to measure its cost on any processor.

python benchmarks/emulate_bfloat16.py OUT.onnx; then search with --model OUT.onnx --engine
onnxruntime.
"""

import sys

import onnx
from onnx import TensorProto, helper

from aresgw_engines.model_file import BUNDLED_MODEL

model = onnx.load(BUNDLED_MODEL)
graph = model.graph
nodes = []
rounded = set()
in_network = False
for node in graph.node:
    in_network |= node.op_type == "Conv"
    if in_network and node.op_type in ("Conv", "Add"):
        for index, name in enumerate(node.input[:2]):
            if name not in rounded:
                nodes.append(
                    helper.make_node("Cast", [name], [f"{name}_16"], to=TensorProto.BFLOAT16)
                )
                nodes.append(
                    helper.make_node("Cast", [f"{name}_16"], [f"{name}_32"], to=TensorProto.FLOAT)
                )
                rounded.add(name)
            node.input[index] = f"{name}_32"
    nodes.append(node)
graph.CopyFrom(
    helper.make_graph(
        nodes, graph.name, graph.input, graph.output, graph.initializer, None, graph.value_info
    )
)
onnx.save(model, sys.argv[1])
