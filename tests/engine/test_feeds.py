"""Feeds as hospitals have them: lossy, doubled, wrongly stamped, and with backfill."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from support.feeds import Sent, feed, levels, pages, play, technical
from support.levels import START, Levels, at
from support.rig import Rig, adt, seconds
from wardbeat.engine import Location, Patient, PatientEvent

EPISODE = levels((0, 15), (2, 15), (0, 10))


class Witness(Levels):
    """It rides out gaps, and keeps what it was shown."""

    seen = []  # noqa: RUF012

    def process(self, step):
        self.seen.append(step.ecg()[0])
        if not np.isnan(step.ecg()[0, 125]):
            super().process(step)


@pytest.fixture
def rig(tmp_path):
    Witness.seen.clear()
    rig = Rig(tmp_path, [Witness], now_s=START.timestamp())
    rig.send(adt("admit", "A", -7200))
    yield rig
    rig.store.close()


def samples_of(sent):
    return np.concatenate([each.content.channels[0].samples for each in sent])


def assert_one_alert(rig, patient="A"):
    assert (pages(rig, "grave"), rig.patients("grave")) == (["start", "end"], [patient])


def test_a_lead_that_misses_a_message_returns_and_stops_holds_up_no_other(rig):
    both, one = feed(EPISODE, leads=("II", "V")), feed(EPISODE)
    play(rig, [*both[:5], one[5], both[6], *one[7:]])
    assert_one_alert(rig)


@pytest.mark.parametrize("ahead_s", [20, 200, 365 * 86400])
@pytest.mark.parametrize("index", [0, 7])
@pytest.mark.parametrize("lead", [0, 1])
def test_a_lead_dated_far_from_the_others_is_left_out(rig, ahead_s, index, lead):
    sent = feed(EPISODE, leads=("II", "V"))
    channels = list(sent[index].content.channels)
    channels[lead] = replace(channels[lead], start=at(index + ahead_s))
    sent[index] = sent[index]._replace(content=replace(sent[index].content, channels=channels))
    play(rig, sent)
    assert_one_alert(rig)
    assert len(Witness.seen) == len(EPISODE)


@pytest.mark.parametrize("message_s", [0.2, 0.256])
def test_lost_messages_are_gaps_in_their_own_places_and_delay_little(rig, message_s):
    sent = feed(EPISODE, message_s=message_s)
    play(rig, [each for index, each in enumerate(sent) if index % 5 != 3])
    seen, truth = np.concatenate(Witness.seen), samples_of(sent)
    missing = np.arange(len(seen)) // round(message_s * 250) % 5 == 3
    np.testing.assert_array_equal(seen, np.where(missing, np.nan, truth[: len(seen)]))
    assert len(Witness.seen) >= len(EPISODE) - 2
    assert technical(rig) == []


@pytest.mark.parametrize("clock_s", [0, 0.25, -0.25, 1, -1, 3, 20, -20])
@pytest.mark.parametrize("other", [{}, {"sender": "B"}, {"source": "second"}])
def test_two_gateways_with_the_same_samples_are_one_stream_that_outlives_either(
    rig, clock_s, other
):
    first = feed(EPISODE)
    second = [
        e._replace(arrives_s=e.arrives_s + 0.1) for e in feed(EPISODE, clock_s=clock_s, **other)
    ]
    play(rig, first[:20], second)
    assert_one_alert(rig)
    # A first copy that is stamped just where the stream ends, by a nameless sender, counts.
    repeated = int(clock_s == 1 and not other)
    np.testing.assert_array_equal(np.concatenate(Witness.seen[repeated:]), samples_of(first))
    assert pages(rig, "duplicate_feed") == (["start", "end"] if clock_s or other else [])
    assert set(technical(rig)) <= {"duplicate_feed"}


@pytest.mark.parametrize("lead_s", [0.3, 2, 6])
def test_a_second_gateway_whose_copy_comes_sooner_joins_the_stream(rig, lead_s):
    first = [each._replace(arrives_s=each.arrives_s + lead_s) for each in feed(EPISODE)]
    play(rig, first, feed(EPISODE, clock_s=7, sender="B")[9:])
    assert pages(rig, "grave") == ["start", "end"]
    assert pages(rig, "duplicate_feed")[0] == "start"


@pytest.mark.parametrize("clock_s", [0, 0.25, 2, -5, 20, -20])
@pytest.mark.parametrize("other", [{}, {"sender": "B"}, {"source": "second"}])
def test_two_gateways_with_different_samples_are_both_analysed_and_charted_to_the_bed(
    rig, clock_s, other
):
    second = feed(levels((0, 25), (2, 10), (0, 5)), seed=1, clock_s=clock_s, **other)
    calm = feed(levels((0, 10), (1, 5), (0, 25)))
    play(rig, calm, [each._replace(arrives_s=each.arrives_s + 0.1) for each in second])
    assert_one_alert(rig, patient=None)
    assert [each.patient for each in rig.chart("mild") if each.alert] == [None]
    assert pages(rig, "duplicate_feed") == ["start"]


def test_two_monitors_that_each_name_their_patient_are_charted_to_them(rig):
    bed = Location("4W", None, "2")
    calm = feed("0" * 40, patient="B", location=bed)
    play(rig, calm, feed(EPISODE, seed=1, patient="C", location=bed))
    assert_one_alert(rig, patient="C")
    assert technical(rig) == ["duplicate_feed"]


@pytest.mark.parametrize("clock_s", [0, -9, 3600])
def test_a_standby_gateway_takes_over_in_mid_episode(rig, clock_s):
    play(rig, feed(EPISODE)[:20], feed(EPISODE, clock_s=clock_s, sender="B")[22:])
    assert pages(rig, "grave") == ["start", "end"]
    assert "duplicate_feed" not in technical(rig)


@pytest.mark.parametrize("block", [1, 10])
@pytest.mark.parametrize("every_s", [0.01, 0.25])
def test_backfill_newest_first_is_analysed_whole_and_never_touches_the_live_stream(
    rig, block, every_s
):
    old = feed(levels((0, 15), (2, 20), (0, 25)), seed=1, start_s=-100)
    blocks = [old[first : first + block] for first in range(0, len(old), block)]
    newest_first = [each for one in reversed(blocks) for each in one]
    backfill = [e._replace(arrives_s=12 + n * every_s) for n, e in enumerate(newest_first)]
    play(rig, feed(EPISODE), backfill)
    assert rig.spans("grave") == [(-85, -65), (15, 30)]
    assert rig.patients("grave") == ["A", "A"]
    assert technical(rig) == []


def test_backfill_in_long_blocks_that_come_slowly_is_analysed_whole(rig):
    old = feed(levels((0, 15), (2, 20), (0, 25)), seed=1, start_s=-60, message_s=10)
    backfill = [each._replace(arrives_s=6 + 5 * n) for n, each in enumerate(reversed(old))]
    play(rig, feed("0" * 60), backfill)
    assert (rig.spans("grave"), technical(rig)) == ([(-45, -25)], [])


@pytest.mark.parametrize("order", [1, -1])
def test_an_episode_that_began_in_an_outage_is_charted_from_backfill_and_pages_once(rig, order):
    sent = feed(levels((0, 20), (2, 25), (0, 25)))
    backfill = [e._replace(arrives_s=31.1 + n / 2) for n, e in enumerate(sent[10:30][::order])]
    play(rig, sent[:10], sent[30:], backfill)
    assert pages(rig, "grave") == ["start", "end"]
    assert rig.spans("grave")[0][0] == 20
    assert technical(rig) == []


def whole_seconds(sent):
    return [each.restamped(-(seconds(each.content.channels[0].start) % 1)) for each in sent]


def jittered(seed):
    random = Random(seed)
    return lambda sent: [each.restamped(random.uniform(-0.5, 0.5)) for each in sent]


@pytest.mark.parametrize("message_s", [0.256, 1])
@pytest.mark.parametrize("spoil", [whole_seconds, *map(jittered, range(4))])
@pytest.mark.parametrize("paced", [True, False])
def test_imprecise_timestamps_make_one_stream(rig, message_s, spoil, paced):
    sent = spoil(feed(EPISODE, message_s=message_s))
    play(rig, sent if paced else [each._replace(arrives_s=45) for each in sent], then_s=5)
    assert_one_alert(rig)
    assert technical(rig) == []
    assert not np.isnan(Witness.seen[12:]).any()


@pytest.mark.parametrize("step_s", [-5, -0.7, -2.3, 5, 45, -45])
def test_a_step_of_the_clock_in_mid_episode_loses_nothing(rig, step_s):
    sent = feed(EPISODE)
    play(rig, sent[:20], [each.restamped(step_s) for each in sent[20:]])
    assert_one_alert(rig)
    np.testing.assert_array_equal(np.concatenate(Witness.seen), samples_of(sent))


@pytest.mark.parametrize("clock_s", [-3600, 3600])
def test_a_live_feed_with_a_wrong_clock_is_reported_and_still_live(rig, clock_s):
    play(rig, feed(EPISODE, clock_s=clock_s))
    assert_one_alert(rig)
    [grave] = rig.chart("grave")
    assert (grave.late, grave.clock_offset_s, technical(rig)) == (False, -clock_s, ["clock_skew"])


def test_a_slow_clock_charts_to_nobody_in_a_bed_that_has_changed_hands(rig):
    rig.send(adt("discharge", "A", -1800), adt("admit", "B", -900))
    play(rig, feed(EPISODE, clock_s=-3600))
    assert_one_alert(rig, patient=None)
    assert technical(rig) == ["clock_skew", "patient_conflict"]


def test_late_adt_corrects_the_findings_of_a_monitor_that_is_a_day_slow(rig):
    rig.send(adt("admit", "C", -200_000, bed="2"))
    play(rig, feed(EPISODE, clock_s=-86400, location=Location("4W", None, "2")))
    assert rig.patients("grave") == ["C"]
    rig.send(adt("admit", "D", -60, bed="2"))
    assert rig.patients("grave") == [None]


def test_a_stall_and_its_catching_up_are_no_wrong_clock(rig):
    sent = feed("0" * 60)
    play(rig, sent[:10], [each._replace(arrives_s=35) for each in sent[10:35]], sent[35:])
    assert (technical(rig), len(Witness.seen)) == ([], 60)


def test_beds_of_one_name_in_two_facilities_are_two_beds(rig):
    north, south = (Location("4W", None, "2", name) for name in ("North", "South"))
    rig.send(*(PatientEvent("admit", Patient(b.facility), at(-60), b) for b in (north, south)))
    play(rig, feed("0" * 40, location=north), feed(EPISODE, seed=1, location=south))
    assert_one_alert(rig, patient="South")
    assert technical(rig) == []


def test_a_gateway_that_states_no_facility_feeds_the_only_bed_that_fits(rig):
    stated = feed(EPISODE, location=Location("4W", None, "1", "North"), sender="B")
    play(rig, feed(EPISODE), stated)
    assert_one_alert(rig)


@pytest.mark.parametrize("signal_returns", [False, True])
def test_leave_suspends_feed_lost_until_the_patient_or_the_signal_returns(rig, signal_returns):
    play(rig, feed("0" * 10), [Sent(50, adt("leave", "A", 12))], then_s=60)
    assert pages(rig, "feed_lost") == ["start", "end"]
    back = feed("0" * 5, start_s=120) if signal_returns else [Sent(125, adt("return", "A", 125))]
    play(rig, back, then_s=28)
    assert pages(rig, "feed_lost") == ["start", "end"]
    play(rig, then_s=5)
    assert pages(rig, "feed_lost") == ["start", "end", "start"]


@pytest.mark.parametrize("mistake", ["transfer", "discharge"])
@pytest.mark.parametrize("stops_s", [10, 30])
def test_a_cancelled_departure_leaves_the_bed_expected(rig, mistake, stops_s):
    gone = adt(mistake, "A", 12, bed="9" if mistake == "transfer" else "1")
    back = adt(f"cancel_{mistake}", "A", 20)
    play(rig, feed("0" * stops_s), [Sent(12, gone), Sent(20, back)], then_s=33)
    assert (pages(rig, "feed_lost"), rig.patients("feed_lost")) == (["start"], ["A"])


def test_silence_counts_from_the_end_of_a_short_leave(rig):
    play(rig, feed("0" * 10), [Sent(11, adt("leave", "A", 11)), Sent(35, adt("return", "A", 35))])
    play(rig, then_s=28)
    assert pages(rig, "feed_lost") == []
    play(rig, then_s=5)
    assert pages(rig, "feed_lost") == ["start"]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("from_s", [20, 45])
def test_backfill_does_not_hide_the_loss_of_the_live_feed(rig, order, from_s):
    old = feed("0" * 200, seed=1, start_s=-300)[::order]
    play(rig, feed("0" * 10), [e._replace(arrives_s=from_s + n / 5) for n, e in enumerate(old)])
    assert (pages(rig, "feed_lost"), rig.spans("feed_lost")) == (["start"], [(10, None)])


def test_a_clock_that_jumps_ahead_charts_nothing_to_the_next_patient(rig):
    sent = feed("0" * 30, message_s=0.8)
    admission = Sent(22, adt("admit", "B", 20.8))
    play(rig, sent[:26], [each.restamped(3600) for each in sent[26:]], [admission])
    assert rig.patients("age") == [None]


def test_a_fitful_replay_that_keeps_pace_for_a_moment_is_not_live(rig):
    arrivals_s = [1] * 10 + [5, 5, 5, 6, 7, 8, 9] + [10] * 23
    sent = feed(EPISODE, clock_s=-3600)
    play(rig, [each._replace(arrives_s=at_s) for each, at_s in zip(sent, arrivals_s, strict=True)])
    [grave] = rig.chart("grave")
    assert (grave.late, grave.clock_offset_s, technical(rig)) == (True, 0, [])


@pytest.mark.parametrize("batch_s", [1, 5])
def test_a_feed_that_begins_by_catching_up_is_live_once_it_keeps_pace(rig, batch_s):
    sent = feed("0" * 60, clock_s=-3600)
    play(rig, [e._replace(arrives_s=max(-(-e.arrives_s // batch_s) * batch_s, 20)) for e in sent])
    assert technical(rig) == ["clock_skew"]


@pytest.mark.parametrize("clock_s", [0.05, 0.95, -2.06])
def test_two_nameless_senders_that_overtake_each_other_are_kept_apart(rig, clock_s):
    random = Random(1)
    calm = feed("0" * 40, leads=("II", "V5"))
    second = feed(EPISODE, seed=1, clock_s=clock_s, leads=("II", "V1"))
    late = (each._replace(arrives_s=each.arrives_s + random.random() / 2) for each in calm + second)
    play(rig, late)
    assert_one_alert(rig, patient=None)
    assert pages(rig, "duplicate_feed") == ["start"]


def test_timestamps_that_are_a_little_out_lose_nothing(rig):
    random, sent = Random(0), feed(EPISODE, message_s=0.256)
    play(rig, [each.restamped(random.uniform(-0.04, 0.04)) for each in sent])
    seen = np.concatenate(Witness.seen)
    np.testing.assert_array_equal(seen, samples_of(sent)[: len(seen)])
    assert len(Witness.seen) == len(EPISODE)


@pytest.mark.parametrize("clock_s", [0, 1, 2, -1])
def test_two_senders_that_differ_only_in_their_connection_are_never_mixed(rig, clock_s):
    random = Random(2)
    calm = feed("0" * 40, connection="one")
    second = feed(EPISODE, seed=1, clock_s=clock_s, connection="two")[8:]
    play(rig, (e._replace(arrives_s=e.arrives_s + random.random() / 2) for e in calm + second))
    assert (rig.spans("grave"), rig.patients("grave")) == ([(15 + clock_s, 30 + clock_s)], [None])
    assert len(Witness.seen) == len(calm + second)


def test_a_sender_that_reconnects_goes_on_in_its_stream(rig):
    before, after = (feed(EPISODE, connection=name) for name in ("one", "two"))
    play(
        rig, before[:20], [each._replace(arrives_s=max(each.arrives_s, 22)) for each in after[18:]]
    )
    assert_one_alert(rig)
    np.testing.assert_array_equal(np.concatenate(Witness.seen), samples_of(before))
    assert technical(rig) == []


def test_a_sender_with_a_pool_of_connections_is_not_held_back(rig):
    random = Random(3)
    pooled = [
        each._replace(content=replace(each.content, connection=random.choice("ab")))
        for each in feed(EPISODE)
    ]
    play(rig, pooled)
    assert_one_alert(rig)
    assert (len(Witness.seen), technical(rig)) == (len(EPISODE), [])
