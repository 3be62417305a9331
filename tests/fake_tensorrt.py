"""A strict double of what we use of TensorRT and the CUDA runtime, after their documentation.

Plans are ONNX run on the CPU, and device memory is host memory that only queued copies may touch.
Work is deferred until its stream is synchronized, so reading too early gives wrong numbers, as it
would on a GPU.
"""

import ctypes
import enum
import json
from types import ModuleType, SimpleNamespace

import numpy as np
import onnx

Status = enum.Enum("Status", "cudaSuccess cudaErrorMemoryAllocation cudaErrorInsufficientDriver")
Kind = enum.Enum("Kind", "cudaMemcpyHostToDevice cudaMemcpyDeviceToHost")
OK = Status.cudaSuccess


class Cuda(ModuleType):
    cudaError_t, cudaMemcpyKind = Status, Kind

    def __init__(self):
        super().__init__("cuda.bindings.runtime")
        self.device, self.pinned, self.streams = {}, {}, {}
        self.name, self.driver, self.allocations_left = b"Test GPU\0junk", True, 10**6

    cuda_version, capability = 13000, (8, 6)

    def cudaDriverGetVersion(self):
        return OK, self.cuda_version if self.driver else 0

    def cudaGetDeviceCount(self):
        return (OK, 1) if self.driver else (Status.cudaErrorInsufficientDriver, None)

    def cudaGetDeviceProperties(self, index):
        return OK, SimpleNamespace(
            name=self.name, major=self.capability[0], minor=self.capability[1]
        )

    def _allocate(self, pool, size):
        self.allocations_left -= 1
        if self.allocations_left < 0:
            return Status.cudaErrorMemoryAllocation, None
        memory = np.full(size // 4, np.nan, np.float32)
        pool[memory.ctypes.data] = memory
        return OK, memory.ctypes.data

    def cudaMalloc(self, size):
        return self._allocate(self.device, size)

    def cudaMallocHost(self, size):
        return self._allocate(self.pinned, size)

    def cudaFree(self, address):
        del self.device[address]
        return (OK,)

    def cudaFreeHost(self, address):
        del self.pinned[address]
        return (OK,)

    def cudaStreamCreate(self):
        handle = max(self.streams, default=0) + 1
        self.streams[handle] = []
        return OK, handle

    def cudaStreamDestroy(self, stream):
        del self.streams[stream]
        return (OK,)

    def cudaMemcpyAsync(self, target, source, size, kind, stream):
        into, out_of = (
            (self.device, self.pinned)
            if kind is Kind.cudaMemcpyHostToDevice
            else (self.pinned, self.device)
        )
        assert size <= min(into[target].nbytes, out_of[source].nbytes)
        self.streams[stream].append(lambda: ctypes.memmove(target, source, size))
        return (OK,)

    def cudaStreamSynchronize(self, stream):
        while self.streams[stream]:
            self.streams[stream].pop(0)()
        return (OK,)


class TensorRT(ModuleType):
    """`fail` names a call that reports failure; `bias` is added to a float16 plan's log-odds."""

    BuilderFlag = enum.Enum("BuilderFlag", "TF32")

    def __init__(self, cuda, version="11.0.0"):
        super().__init__("tensorrt")
        self.cuda, self.__version__, self.fail, self.bias, self.builds, self.caches_seen = (
            cuda,
            version,
            None,
            0,
            0,
            [],
        )
        # The flag's value differs between releases.
        self.NetworkDefinitionCreationFlag = enum.IntEnum(
            "Flag", {"STRONGLY_TYPED": int(version.startswith("10"))}
        )
        self.Logger = type("Logger", (), {"WARNING": 2, "__init__": lambda self, severity: None})

    def Builder(self, logger):
        if not self.cuda.driver:
            raise TypeError("pybind11::init(): factory function returned nullptr")
        return _Builder(self)

    def OnnxParser(self, network, logger):
        def parse(model):
            onnx.checker.check_model(model, full_check=True)
            network.model = model
            return self.fail != "parse"

        return SimpleNamespace(
            parse=parse, num_errors=1, get_error=lambda index: "In node 7: UNSUPPORTED_NODE"
        )

    def Runtime(self, logger):
        def deserialize(plan):
            header, _, model = plan.partition(b"\n")
            version, shapes = json.loads(header)
            if version != self.__version__ or self.fail == "deserialize_cuda_engine":
                return None
            context = (
                None if self.fail == "create_execution_context" else _Context(self, model, shapes)
            )
            return SimpleNamespace(create_execution_context=lambda: context)

        return SimpleNamespace(deserialize_cuda_engine=deserialize)


class _Config:
    def __init__(self, trt):
        self._trt, self.flags, self.profiles, self._cache = trt, {trt.BuilderFlag.TF32}, [], None

    def clear_flag(self, flag):
        self.flags.discard(flag)

    def add_optimization_profile(self, profile):
        self.profiles.append(profile)
        return -1 if self._trt.fail == "add_optimization_profile" else 0

    def create_timing_cache(self, stored):
        self._trt.caches_seen.append(stored)
        return SimpleNamespace(serialize=lambda: memoryview(b"timings"))

    def set_timing_cache(self, cache, ignore_mismatch):
        self._cache = cache
        return self._trt.fail != "set_timing_cache"

    def get_timing_cache(self):
        return self._cache


class _Builder:
    def __init__(self, trt):
        self._trt = trt

    def create_network(self, flags):
        assert flags == 1 << self._trt.NetworkDefinitionCreationFlag.STRONGLY_TYPED
        return SimpleNamespace()

    def create_builder_config(self):
        return _Config(self._trt)

    def create_optimization_profile(self):
        shapes = {}
        return SimpleNamespace(
            shapes=shapes, set_shape=lambda name, *three: shapes.update({name: three})
        )

    def build_serialized_network(self, network, config):
        assert not config.flags, "TF32 must be off"
        (given,) = onnx.load_model_from_string(network.model).graph.input
        low, best, high = config.profiles[0].shapes[given.name]
        for axis, *sizes in zip(given.type.tensor_type.shape.dim, low, best, high, strict=True):
            assert sizes == sorted(sizes) and (axis.dim_param or set(sizes) == {axis.dim_value})
        self._trt.builds += 1
        plan = json.dumps([self._trt.__version__, [low, high]]).encode() + b"\n" + network.model
        return None if self._trt.fail == "build_serialized_network" else memoryview(plan)


class _Context:
    def __init__(self, trt, model, shapes):
        import onnxruntime

        self._in_half = b"embedding_half" in model
        self._session = onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])
        self._trt, self._limits, self._shape, self._addresses = trt, shapes, None, {}
        self._input, self._output = (
            self._session.get_inputs()[0].name,
            self._session.get_outputs()[0].name,
        )

    def set_input_shape(self, name, shape):
        self._shape = shape
        fits = all(
            low <= size <= high for low, high, size in zip(*self._limits, shape, strict=True)
        )
        return name == self._input and fits and self._trt.fail != "set_input_shape"

    def get_tensor_shape(self, name):
        one = self._session.run([name], {self._input: np.ones((1, *self._shape[1:]), np.float32)})[
            0
        ]
        return (self._shape[0], *one.shape[1:])

    def set_tensor_address(self, name, address):
        self._addresses[name] = self._trt.cuda.device[address]
        return self._trt.fail != "set_tensor_address"

    def execute_async_v3(self, stream):
        def run(shape=self._shape):
            values = self._addresses[self._input][: np.prod(shape)].reshape(shape)
            result = self._session.run(None, {self._input: values})[0].ravel()
            self._addresses[self._output][: result.size] = result + (
                self._trt.bias if self._in_half else 0
            )

        self._trt.cuda.streams[stream].append(run)
        return self._trt.fail != "execute_async_v3"
