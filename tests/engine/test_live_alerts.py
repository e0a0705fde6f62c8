from dataclasses import replace

from support.levels import GRAVE, Levels, at, waveforms
from support.rig import Rig


class Recurring(Levels):
    """A level of 3 mV ends one grave episode and opens the next."""

    def process(self, step):
        if step.ecg()[0, 0] == 3:
            step.end(GRAVE, step.start_s)
        super().process(step)


def phases(findings):
    return [(each.kind, each.alert.phase) for each in findings if each.alert]


def test_an_alert_escalates_and_comes_back_under_one_id(rig):
    rig.send(*waveforms("0112211000"))
    assert phases(rig.queued()) == [
        ("mild", "start"),
        ("mild", "absorbed"),
        ("grave", "escalate"),
        ("grave", "absorbed"),
        ("mild", "deescalate"),
        ("mild", "end"),
    ]
    assert len({each.alert.id for each in rig.queued()}) == 1
    assert [each.revision for each in rig.queued() if each.kind == "mild"] == [1, 2, 3, 4]


def test_a_recurrence_is_charted_apart_and_joins_the_open_alert(tmp_path):
    rig = Rig(tmp_path, [Recurring])
    rig.send(*waveforms("0223220"))
    grave = [each for each in rig.queued() if each.kind == "grave"]
    assert [each.alert.phase for each in grave] == ["start", "absorbed", "update", "end"]
    assert len({each.alert.id for each in grave}) == 1
    assert rig.spans("grave") == [(1, 3), (3, 6)]


def test_a_sink_that_gets_one_side_of_a_hand_over_sees_a_start_and_an_end(tmp_path):
    rig = Rig(tmp_path, pager={"min_priority": "high"}, other={"wards": ["icu"]})
    rig.send(*waveforms("0112211000"))
    assert phases(rig.queued("pager")) == [("grave", "start"), ("grave", "end")]
    assert rig.queued("other") == []


def test_every_revision_of_an_alert_carries_the_strip_that_raised_it(rig):
    rig.send(*waveforms("00110"))
    start, end = rig.queued()
    assert start.strip.start == at(0)
    assert start.strip.leads_uv["II"] == [0] * 500 + [1000] * 250
    assert end.strip == start.strip


def test_old_signal_is_marked_late(rig):
    rig.send(*waveforms("10"))
    rig.now_s = at(1002).timestamp()
    rig.send(*waveforms("10", 1000, bed="2"))
    assert [each.late for each in rig.chart("mild")] == [True, False]


def test_a_lost_feed_alerts_once_and_ends_with_signal(rig):
    rig.send(*waveforms("0011"))
    rig.wait(29)
    assert rig.spans("feed_lost") == []
    rig.wait(2)
    rig.wait(600)
    assert (rig.spans("mild"), rig.spans("feed_lost")) == ([(2, 4)], [(4, None)])
    assert rig.patients("feed_lost") == ["P1"]
    rig.send(*waveforms("0", 700))
    assert phases(rig.queued())[-1] == ("feed_lost", "end")


def test_the_end_of_a_strip_is_no_lost_feed(rig):
    *first, last = (replace(each, continuous=False) for each in waveforms("011"))
    rig.send(*first, replace(last, last=True))
    assert rig.spans("mild") == [(1, 3)]
    rig.wait(100)
    assert rig.spans("feed_lost") == []


def test_a_backlog_is_no_lost_feed(rig):
    for second in range(100):
        rig.journal(*waveforms("0", second))
        rig.now_s += 1
    rig.wait(0)
    assert rig.spans("feed_lost") == []


def test_timestamps_far_in_the_future_do_not_silence_a_bed(rig):
    rig.send(*waveforms("000"), *waveforms("000000", 10**7), *waveforms("0220", 3))
    assert rig.spans("grave") == [(4, 6)]


def test_timestamps_a_little_in_the_future_do_not_silence_a_bed(rig):
    rig.send(*waveforms("000"), *waveforms("000000", 200), *waveforms("0220", 3))
    assert rig.spans("grave") == [(4, 6)]


def test_a_clock_that_is_set_back_does_not_silence_a_bed(rig):
    rig.send(*waveforms("0" * 20), *waveforms("1221", 10))
    assert rig.spans("grave") == [(11, 13)]


def test_backfill_is_analysed_apart_from_the_live_stream(rig):
    live, old = waveforms("0111110", 1000), waveforms("0022000")
    rig.send(*(message for pair in zip(live, old, strict=True) for message in pair))
    assert rig.spans("grave") == [(2, 4)]
    assert rig.spans("mild") == [(2, 4), (1001, 1006)]


def test_a_resend_changes_nothing_however_it_is_cut(rig):
    messages = waveforms("0112200000")
    rig.send(*messages)
    before = rig.queued()
    halves = [
        replace(each, channels=(replace(each.channels[0], samples=each.channels[0].samples[:125]),))
        for each in messages
    ]
    rig.send(*messages, *halves)
    assert rig.queued() == before
    assert len(next(iter(rig.worker.beds)).sessions) == 1


def test_a_stuck_clock_hides_nothing(rig):
    rig.send(*(waveforms(digit)[0] for digit in "0345678901"))
    rig.wait(5)
    assert len(rig.chart("grave")) == 1


def test_another_patient_in_every_message_is_a_lost_feed_and_not_a_quiet_bed(rig):
    rig.send(*(waveforms("0", second, patient=f"P{second}")[0] for second in range(14)))
    [lost] = rig.chart("feed_lost")
    assert (lost.end, list(lost.details)) == (None, ["cause"])
    rig.send(*waveforms("0" * 12, 100))
    assert [bool(each.end) for each in rig.chart("feed_lost")] == [True]
