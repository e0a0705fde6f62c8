"""`wardbeat.engine.testing` passes a sound detector, and explains what is wrong with others."""

import pytest

from support import shared
from support.levels import AGE, START, Levels, channel
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Host
from wardbeat.engine.testing import check_detector, run_detector

RECORDING = [channel("0112200" * 3)]


class Locked(Levels):
    def process(self, step):
        self.helper = lambda: None


class Forgetful(Levels):
    def __getstate__(self):
        return {"settings": self.settings}


class Shared(Levels):
    def process(self, step):
        Shared.age_s += 1
        step.measure(AGE, Shared.age_s)


class NeedsPrepare(Levels):
    @classmethod
    def prepare(cls, batch):
        for _, step in batch:
            step.scratch = 1

    def process(self, step):
        step.measure(AGE, step.scratch or 0)


class FearsGaps(Levels):
    def process(self, step):
        if not step.final:
            step.measure(AGE, step.ecg().mean())


class NeedsTheStart(Levels):
    def process(self, step):
        if step.start_s == 0:
            self.first_s = 0
        step.measure(AGE, step.start_s - self.first_s)


def test_it_runs_a_detector_with_its_settings():
    results = run_detector(Levels, [channel("0120")], settings={"mild_mv": 3})
    assert [episode.kind.name for episode in results.episodes] == ["grave"]


def test_a_built_in_passes_on_a_real_recording():
    channels = next(iter(open_recording(shared("data", "mitdb/119")).chunks(40, START)))
    results = check_detector(Host().detectors["pvc"], channels)
    assert {episode.plugin for episode in results.episodes} == {"pvc"}


@pytest.mark.parametrize(
    ("detector", "explanation"),
    [
        (Locked, "cannot be pickled.*lambda"),
        (Forgetful, "across a restart: age .* in place of age 22"),
        (Shared, "on a second run"),
        (NeedsPrepare, "in small pieces.*without `prepare`"),
        (FearsGaps, "(?s)0.2 s of samples missing.*Traceback.*cannot hold nan"),
        (NeedsTheStart, "(?s)in mid-stream.*first_s"),
    ],
)
def test_it_explains_what_is_wrong(detector, explanation):
    with pytest.raises(AssertionError, match=explanation):
        check_detector(detector, RECORDING)
