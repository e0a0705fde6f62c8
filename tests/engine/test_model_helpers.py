"""The public helpers for a detector with a model."""

import pickle
from typing import NamedTuple

import numpy as np
import pytest

from wardbeat.engine import (
    OnnxModel,
    WardbeatError,
    batch_leads,
    batch_sequences,
    weights_fingerprint,
)
from wardbeat.models import denoise


def test_a_model_that_has_run_is_pickled_without_its_weights():
    inputs = {"ecg": np.random.default_rng(0).random((1, 1, 64), np.float32)}
    [expected] = denoise.MODEL.run(inputs)
    pickled = pickle.dumps(denoise.MODEL)
    assert len(pickled) < 1000
    assert np.array_equal(pickle.loads(pickled).run(inputs)[0], expected)


@pytest.mark.parametrize("use", [weights_fingerprint, lambda path: OnnxModel(path).run({})])
def test_a_missing_model_file_is_named(tmp_path, use):
    with pytest.raises(WardbeatError, match=r"absent\.onnx.*package data"):
        use(tmp_path / "absent.onnx")


def test_a_fingerprint_covers_every_file_in_any_order(tmp_path):
    first, second = tmp_path / "a.onnx", tmp_path / "b.json"
    first.write_text("1")
    second.write_text("2")
    both = weights_fingerprint(first, second)
    assert both == weights_fingerprint(second, first)
    assert both not in (weights_fingerprint(first), weights_fingerprint(second))


def test_each_signal_gets_back_its_own_leads():
    signals = [np.full((leads, 4), leads) for leads in (2, 0, 1)]
    assert batch_leads(lambda rows: rows.sum(axis=1).tolist(), signals) == [[8, 8], [], [4]]


class Item(NamedTuple):
    stream: str
    number: int
    lead_count: int = 1

    def follows(self, before):
        return before.number != 1


def test_streams_share_a_batch_only_if_they_are_alike_and_stay_in_order():
    items = [Item(stream, number) for number in range(3) for stream in "ab"] + [Item("c", 0, 2)]
    batches = [
        [[f"{item.stream}{item.number}" for item in row] for row in batch]
        for batch in batch_sequences(items)
    ]
    assert batches == [[["c0"]], [["a0", "a1"], ["b0", "b1"]], [["a2"], ["b2"]]]
