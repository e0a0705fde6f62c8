"""Who is suspended, and where, after a hang or the death of the analysis process."""

import signal
import tempfile
import time
from dataclasses import replace

import pytest

from wardbeat.engine import Config
from wardbeat.engine.pipeline.guard import Call, DetectorFault
from wardbeat.engine.service.supervisor import Supervisor
from wardbeat.engine.worker.watchdog import LIVENESS_BYTES, Liveness, Watchdog

VF = Call("vf_vt", "{}", critical=True, shadow=False, bed_key="1")
AF = replace(VF, name="af", critical=False)


@pytest.fixture
def after():
    """Gives the watchdog of the process that follows deaths in these calls."""
    handler = signal.getsignal(signal.SIGALRM)
    with tempfile.TemporaryFile() as memory:
        memory.truncate(LIVENESS_BYTES)
        liveness = Liveness(memory.fileno())

        def deaths(*calls, killed=False):
            supervisor = Supervisor(Config(), "engine", 0)
            for call in calls:
                liveness.enter(call)
                supervisor._blame(liveness.running, killed)
            return Watchdog(0.1, liveness, supervisor._crashes)

        yield deaths
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, handler)


def on(call, bed):
    return replace(call, bed_key=bed and str(bed))


def hang(watchdog, call):
    with pytest.raises(DetectorFault, match="it hung:"):
        watchdog.call(call, time.sleep, 60)


def test_kills_from_outside_suspend_nothing(after):
    watchdog = after(*(replace(VF, step_s=at) for at in range(20)), AF, killed=True)
    assert all(map(watchdog.allows, [VF, on(VF, None), AF]))


def test_kills_that_keep_coming_at_one_step_are_the_plugin_running_out_of_memory(after):
    assert not after(AF, AF, AF, killed=True).allows(AF)


def test_a_critical_detector_is_suspended_only_on_the_bed_where_it_crashes_again(after):
    assert after(VF).allows(VF)
    for first in (VF, on(VF, None)):
        watchdog = after(first, VF)
        assert [watchdog.allows(on(VF, bed)) for bed in (1, 2, None)] == [False, True, False]


def test_a_critical_detector_that_crashes_on_bed_after_bed_is_no_crash_loop(after):
    assert after(*(on(VF, bed) for bed in range(1, 5))).allows(on(VF, 9))
    assert not after(*(on(VF, bed) for bed in range(1, 6))).allows(on(VF, 9))


def test_any_other_detector_is_suspended_on_every_bed(after):
    assert not after(AF).allows(on(AF, 2))


def test_faults_in_shadow_spare_the_live_instance(after):
    trial = replace(VF, shadow=True)
    watchdog = after(trial, trial)
    assert (watchdog.allows(trial), watchdog.allows(replace(AF, name="vf_vt"))) == (False, True)
    watchdog = after()
    hang(watchdog, trial)
    hang(watchdog, trial)
    assert (watchdog.allows(trial), watchdog.allows(replace(AF, name="vf_vt"))) == (False, True)


def test_hangs_on_one_bed_do_not_suspend_a_critical_detector(after):
    watchdog = after()
    for _ in range(3):
        hang(watchdog, VF)
    assert watchdog.allows(VF)


def test_a_plugin_cannot_interrupt_the_process(after):
    with pytest.raises(DetectorFault, match="KeyboardInterrupt"):
        after().call(AF, lambda _: signal.default_int_handler(0, None), None)
