"""Running a detector's ONNX model, and naming its weights."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import onnxruntime
from numpy.typing import NDArray

from ..core.errors import WardbeatError


@dataclass(frozen=True)
class OnnxModel:
    """An ONNX file, which each process loads once, at its first `run`, and runs on one thread.

    It holds nothing but the path, so a detector that keeps one can still be pickled.
    """

    path: Path

    def run(self, inputs: Mapping[str, NDArray[Any]]) -> list[NDArray[Any]]:
        """All the model's outputs, in order, from its inputs by name."""
        outputs: list[NDArray[Any]] = _session(self.path).run(None, inputs)
        return outputs


def weights_fingerprint(file: Path, *more_files: Path) -> str:
    """Eight hex digits for a detector's `version`, so that each finding names its weights.

    They follow the files' contents, whatever the order in which the files are given.
    """
    contents = b"".join(each.read_bytes() for each in sorted(map(_require, [file, *more_files])))
    return hashlib.sha256(contents).hexdigest()[:8]


@cache
def _session(path: Path) -> onnxruntime.InferenceSession:
    # Each worker has a core to itself, and a small model's spare threads would only spin.
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(_require(path), options, providers=["CPUExecutionProvider"])


def _require(path: Path) -> Path:
    if not Path(path).is_file():
        raise WardbeatError(f"There is no model file {path}. Add it to the plugin's package data.")
    return Path(path)
