import tempfile
import threading
from pathlib import Path
from random import Random

import pytest

from support.levels import START, Levels, waveforms
from support.rig import Rig, adt, on_both
from wardbeat.engine.store import partitions


def queued_after(messages, kills):
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder), now_s=START.timestamp())
        for first in range(0, len(messages), 10):
            rig.journal(*messages[first : first + 10])
            if first // 10 in kills:
                rig.restart()
                rig.journal(*[m for m in messages[first : first + 10] if hasattr(m, "channels")])
            rig.wait(5)
        rig.wait(31)
        queued = rig.queued()
        rig.store.close()
        return queued


@pytest.mark.parametrize("seed", range(6))
def test_kills_and_resends_leave_exactly_the_findings_of_a_calm_run(seed):
    random = Random(seed)
    kills = set(random.sample(range(31), 6))
    beds = [
        waveforms("".join(random.choice("0012") * 10 for _ in range(15)), bed=bed, patient=None)
        for bed in "12"
    ]
    messages = [message for pair in zip(*beds, strict=True) for message in pair]
    messages.insert(random.randrange(300), adt("admit", "A", 40))
    calm = queued_after(messages, set())
    assert len(calm) >= 6
    assert queued_after(messages, kills) == calm


@on_both
def test_downtime_is_no_lost_feed_and_an_open_alert_goes_on(rig):
    rig.send(*waveforms("022"))
    rig.now_s += 3600
    rig.restart()
    rig.wait(10)
    rig.send(*waveforms("220", 3))
    assert (rig.spans("grave"), rig.spans("feed_lost")) == ([(1, 5)], [])


def test_a_detector_that_cannot_be_pickled_starts_afresh(tmp_path):
    class Unsaveable(Levels):
        def process(self, step):
            self.lock = threading.Lock()
            super().process(step)

    rig = Rig(tmp_path, [Unsaveable])
    rig.send(*waveforms("022"))
    rig.restart()
    rig.send(*waveforms("220", 3))
    assert rig.spans("grave") == [(1, 3), (3, 5)]


def test_recovery_rereads_only_the_recent_journal(rig):
    rig.send(*waveforms("0", bed="quiet"))
    for first in range(0, 2000, 50):
        rig.journal(*waveforms("0" * 50, first))
        rig.wait(10)
    with rig.store.read() as session:
        progress = partitions.slowest(session)
    assert progress.position == 2001
    assert progress.position - progress.replay_after <= 300


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_a_step_of_the_machines_clock_neither_loses_a_feed_nor_hides_its_loss(rig, step_s):
    rig.send(*waveforms("00"))
    rig.now_s += step_s
    rig.worker.wake()
    rig.wait(20)
    assert rig.spans("feed_lost") == []
    rig.wait(20)
    assert rig.spans("feed_lost") == [(2, None)]
