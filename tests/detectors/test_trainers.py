from importlib import import_module
from importlib.util import find_spec

import pytest

from support import ROOT, require
from wardbeat.engine import Host
from wardbeat.models import vf


@pytest.fixture(autouse=True)
def train_extra():
    require(find_spec("torch") and find_spec("skl2onnx"), "needs the train extra")


@pytest.mark.parametrize(
    "model", [card.parent.name for card in sorted(ROOT.glob("models/*/CARD.md"))]
)
def test_every_model_has_a_trainer_whose_modules_load(model):
    assert model in Host().trainers
    for file in (ROOT / "models" / model / "training").glob("[a-z]*.py"):
        import_module(f"wardbeat.models.{model}.training.{file.stem}")


def test_training_labels_are_in_the_order_of_the_vf_networks_classes():
    from wardbeat.models.common.training import scenes

    classes = (vf.ORGANISED, vf.TACHYCARDIA, vf.FIBRILLATION, vf.UNREADABLE)
    bits = [scenes.ORGANISED, scenes.VT, scenes.VF, scenes.UNREADABLE]
    assert bits == [1 << each for each in classes]
