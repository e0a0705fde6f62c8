"""Telling one training of a model from another."""

import hashlib
from pathlib import Path

_SUFFIXES = (".json", ".npz", ".onnx")


def fingerprint(model: str) -> str:
    """For a detector's version, so that each finding names the weights that made it."""
    files = sorted(
        each for each in Path(__file__).with_name(model).iterdir() if each.suffix in _SUFFIXES
    )
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:8]
