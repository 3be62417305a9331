"""From a checkpoint to one ONNX file or a TensorRT engine, and the check that they agree."""
