"""Loading a shipped model into ONNX Runtime."""

from functools import cache
from pathlib import Path

import onnxruntime


@cache
def session(path: Path) -> onnxruntime.InferenceSession:
    """One session per process. The models are too small to gain from threads, which only spin."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
