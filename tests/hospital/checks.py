"""The guarantees, judged only by the truth and by what the EHR and the pager have received."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from .allowances import SILENCE_S, SKEW_S, STEP_S, after_failover, after_outages, failovers
from .truth import EVER, meeting

KINDS = {
    "vf": "ventricular_fibrillation",
    "vt": "sustained_ventricular_tachycardia",
    "asystole": "asystole",
}
VF = KINDS["vf"]
_WITHIN_S = {"vf": 12, "vt": 18, "asystole": 14}
_EDGE_S = 4
"""How far an episode's times may be from the truth."""
_LEARNING_S = 8
"""Of sinus rhythm, before an asystole can be told from a lead with small beats."""
_RECOVERY_S = 24
_LINGER_S = {"feed_lost": 10, "not_monitored": 16, "analysis_delayed": 16}
"""How long a technical alert may outlast its cause. The others may for 40 s."""
_SAYS_UNWATCHED = ("not_monitored", "feed_lost", "analysis_delayed", "lead_off", "noise")


class Failure(NamedTuple):
    check: str
    at_s: float
    text: str

    def __str__(self):
        return f"{self.check} at {self.at_s:.0f} s: {self.text}"


class _Deadline(NamedTuple):
    due_s: float
    check: str
    text: str
    is_met: Callable[[], bool]


class Judge:
    def __init__(self, truth, sent, ehr, pager):
        """`sent` holds each bed's live messages, with the times at which their signal ends."""
        self._truth, self._sent, self._ehr, self._receivers = truth, sent, ehr, (ehr, pager)
        self.failures = {}
        """The first of each check."""
        self._now_s = 0.0
        deadlines = [
            deadline
            for bed in truth.beds
            for receiver in self._receivers
            for deadline in (*self._alarms_due(bed, receiver), *self._warnings_due(bed, receiver))
        ]
        self._deadlines = sorted(deadlines, key=lambda deadline: -deadline.due_s)

    def fail(self, check, text):
        self.failures.setdefault(check, Failure(check, self._now_s, text))

    def after_step(self, now_s):
        self._now_s = now_s
        while self._deadlines and self._deadlines[-1].due_s <= now_s:
            if not (deadline := self._deadlines.pop()).is_met():
                self.fail(deadline.check, deadline.text)
        for receiver in self._receivers:
            if self._knows_who_lies_where(receiver):
                for history in (*receiver.alerts.values(), *receiver.measurements.values()):
                    self._check_patient(receiver, history)

    def at_end(self):
        for receiver in self._receivers:
            for history in receiver.alerts.values():
                self._check_cause(receiver, history)
                self._check_order(receiver, history)
            for bed in self._truth.beds:
                for episode in bed.rhythms:
                    if episode.what == "vf":
                        self._check_once(receiver, bed, episode)
        for bed in self._truth.beds:
            self._check_waiting(bed)

    # Watched, or said not to be.

    def _warnings_due(self, bed, receiver):
        truth = self._truth
        for start_s, end_s, kinds in bed.owed:
            needs_analysis = not {"feed_lost", "not_monitored"} & {*kinds}
            due_s = start_s + SILENCE_S + 2 * STEP_S * ("feed_lost" in kinds)
            if needs_analysis:
                due_s = self._arrival_s(bed, due_s)
            due_s = after_outages(
                truth, receiver.name, bed, start_s, due_s, needs_analysis=needs_analysis
            )
            # Only a bed that is sending can be seen to be unwatched, misdated or fed twice.
            gaps = [*bed.unplugged, *bed.unexpected, *truth.down]
            gaps += [stall for feed in bed.feeds for stall in feed.stalls]
            if needs_analysis:  # A new patient's stream takes a while to show its faults again.
                gaps += [s for s in bed.unwatched if s.start_s > due_s - 12 - 2 * STEP_S]
            if due_s > end_s - STEP_S or (
                "feed_lost" not in kinds and meeting(gaps, start_s, due_s)
            ):
                continue
            if "feed_lost" in kinds and meeting(truth.not_analysing, start_s, due_s):
                kinds = _SAYS_UNWATCHED
            yield _Deadline(
                due_s,
                "unreported" if needs_analysis else "unwatched",
                f"the {receiver.name} has no {kinds[0]} for bed {bed.room} since {start_s:.0f} s",
                partial(self._has_warning, receiver, bed, kinds),
            )

    def _has_warning(self, receiver, bed, kinds):
        """A page names its kind only in words, so the EHR alone is held to the kind."""
        return any(
            last.technical
            and last.active
            and last.room in (bed.room, None)
            and (last.kind in kinds or receiver is not self._ehr)
            for *_, last in receiver.alerts.values()
        )

    def _check_cause(self, receiver, history):
        first, last = history[0], history[-1]
        beds = [bed for bed in self._truth.beds if first.room in (bed.room, None)]
        if not first.technical:
            self._check_rhythm(receiver, history, beds)
        elif receiver is self._ehr:
            linger_s = _LINGER_S.get(first.kind, 40)
            causes = [
                (cause.start_s, self._due_s(receiver, bed, cause.start_s, cause.end_s + linger_s))
                for bed in beds
                for cause in bed.causes
                if cause.what == first.kind
            ]
            what = f"{first.kind} on bed {first.room}, received at {first.received_s:.0f} s,"
            if not any(start_s <= first.received_s <= end_s for start_s, end_s in causes):
                self.fail("needless_warning", f"{what} has no cause")
            elif last.active and all(end_s < self._now_s for _, end_s in causes):
                self.fail("left_open", f"{what} has outlived its cause")

    # The right patient, or none.

    def _knows_who_lies_where(self, receiver):
        """No engine can know while ADT is on its way, nor tell a receiver that is down."""
        return not any(
            span.start_s <= self._now_s
            and self._now_s < self._due_s(receiver, None, span.start_s, span.end_s + 2 * STEP_S)
            for span in self._truth.misinformed
        )

    def _check_patient(self, receiver, history):
        first, last = history[0], history[-1]
        beds = [bed for bed in self._truth.beds if bed.room == last.room]
        is_page = receiver is not self._ehr
        if not beds or last.technical or (is_page and not last.active):
            return
        # A page carries only the time of detection.
        start_s = first.start_s - _WITHIN_S["vt"] * is_page
        people = {
            stay.what
            for bed in beds
            for offset_s in self._offsets_s(bed, first)
            for stay in meeting(bed.stays, start_s - offset_s - 1, first.detected_s - offset_s + 1)
        }
        strangers = {feed.stranger for bed in beds for feed in bed.feeds if bed.names_patient}
        what = f"{last.kind} of bed {last.room} at the {receiver.name} names {last.patient}"
        aliases = {alias for each in (people | strangers) - {None} for alias in each.aliases}
        if last.patient and last.patient not in aliases:
            self.fail("wrong_patient", f"{what}, not one of {sorted(aliases)}")
        elif last.kind in KINDS.values():
            self._check_alarms_patient(beds[0], first, last, start_s, what)

    def _check_alarms_patient(self, bed, first, last, start_s, what):
        offsets_s = self._offsets_s(bed, first)
        since_s = start_s - max(offsets_s, default=0)
        until_s = first.detected_s - min(offsets_s, default=0)
        # By the true clock and by the monitor's.
        stays = meeting(bed.stays, since_s - _EDGE_S, until_s + _EDGE_S)
        stays += meeting(bed.stays, start_s - _EDGE_S, first.detected_s + _EDGE_S)
        people = {stay.what for stay in stays}
        is_whole = all(
            bed.occupant(time_s) for time_s in (since_s - _EDGE_S, until_s + _EDGE_S, start_s)
        ) and bed.occupant(first.detected_s + _EDGE_S)
        if last.patient and any(span.start_s < since_s - 1 for span in bed.disputed):
            self.fail("patient_in_doubt", f"{what}, although the evidence conflicts")
        if len(people) == 1 and is_whole and not meeting(bed.unsure, since_s, self._now_s):
            person = people.pop()
            if last.patient != (right := person.id_at(self._now_s)):
                is_another = last.patient and last.patient not in person.aliases
                self.fail("wrong_patient" if is_another else "no_patient", f"{what}, not {right}")

    def _offsets_s(self, bed, notice):
        """What the monitor's clock may have been off by. A small error looks like none."""
        offsets_s = {offset_s for feed in bed.feeds for offset_s in feed.offsets_s}
        offsets_s |= {0 for offset_s in offsets_s if abs(offset_s) <= SKEW_S}
        earliest_s = -700 if bed.backfills and notice.kind not in KINDS.values() else -2
        return [
            offset_s
            for offset_s in offsets_s
            if earliest_s <= notice.detected_s - offset_s <= notice.received_s + SKEW_S
        ]

    # Missing is not flat.

    def _alarms_due(self, bed, receiver):
        for episode in bed.rhythms:
            if (since_s := self._seen_from_s(bed, episode)) is None:
                continue
            signal_s = self._arrival_s(bed, since_s + _WITHIN_S[episode.what])
            signal_s = after_failover(bed, since_s, signal_s)
            due_s = self._due_s(receiver, bed, episode.start_s, signal_s)
            if self._is_rejected(receiver, bed, episode):
                continue
            text = (
                f"the {receiver.name} has no alarm for the {episode.what} that bed {bed.room} "
                f"has shown since {since_s:.0f} s"
            )
            is_alarmed = partial(self._alarms, receiver, bed, episode)
            yield _Deadline(due_s, f"late_{episode.what}", text, is_alarmed)
            yield _Deadline(
                self._due_s(receiver, bed, since_s, max(due_s, since_s + SILENCE_S)),
                "unwatched",
                f"{text}, and no technical alert",
                lambda is_alarmed=is_alarmed: (
                    is_alarmed() or self._has_warning(receiver, bed, _SAYS_UNWATCHED)
                ),
            )

    def _seen_from_s(self, bed, episode):
        """The start of the first stretch of it that is long enough to be found, if any."""
        since_s, needed_s = episode.start_s, _WITHIN_S[episode.what]
        for gap in self._gaps(bed, episode):
            if episode.what == "asystole" and gap.meets(since_s - _LEARNING_S, since_s + needed_s):
                return None
            if gap.meets(since_s, since_s + needed_s):
                since_s = gap.end_s
        return since_s if since_s + needed_s <= episode.end_s else None

    def _gaps(self, bed, episode):
        """A setting or an ADT event also strikes the signal that was waiting when it came."""
        waits = [*self._truth.not_analysing, *(s for feed in bed.feeds for s in feed.stalls)]
        gaps = []
        for gap in bed.unwatched:
            if episode.what in gap.what:
                met = meeting(waits, gap.start_s - STEP_S, gap.end_s + STEP_S)
                start_s = min(span.start_s for span in (gap, *met)) - STEP_S
                gaps.append(gap._replace(start_s=start_s, end_s=max(s.end_s for s in (gap, *met))))
        return sorted(gaps, key=lambda gap: gap[:2])

    def _arrival_s(self, bed, signal_s):
        """When the signal up to this time has arrived."""
        arrivals_s = {}
        for end_s, message in self._sent[bed]:
            if signal_s - 12 < end_s <= signal_s:
                arrivals_s.setdefault((end_s, message.source, message.raw), message.arrives_s)
        return max([signal_s, *arrivals_s.values()])

    def _alarms(self, receiver, bed, episode):
        """The alerts that have told of this episode."""
        kinds = {KINDS[episode.what], VF} if episode.what == "vt" else {KINDS[episode.what]}
        return [
            history
            for history in receiver.alerts.values()
            if any(each.kind in kinds and each.room == bed.room for each in history)
            and history[-1].received_s >= episode.start_s
        ]

    def _check_rhythm(self, receiver, history, beds):
        first = history[0]
        if first.phase == "end":  # Its start was rejected, and this is dated by the recovery.
            return
        if first.priority != "PH" and first.kind not in ("pause", "bradycardia"):
            return
        slow = first.kind not in (VF, KINDS["vt"])
        episodes = [
            (bed, episode)
            for bed in beds
            for episode in bed.rhythms
            if slow == (episode.what == "asystole")
            for offset_s in self._offsets_s(bed, first)
            if episode.meets(first.start_s - offset_s - 2 * _EDGE_S, first.detected_s - offset_s)
        ]
        what = f"the {receiver.name}'s {first.kind} on bed {first.room} at {first.received_s:.0f} s"
        if not episodes:
            self.fail("false_alarm", f"{what} is not true of the signal")
        elif history[-1].active and all(
            self._must_have_ended_s(receiver, bed) <= self._now_s for bed, _ in episodes
        ):
            self.fail("left_open", f"{what} has not ended")

    def _must_have_ended_s(self, receiver, bed):
        end_s = max(episode.end_s for episode in bed.rhythms)
        due_s = end_s + _RECOVERY_S
        for gap in meeting(bed.unwatched, end_s - 2, due_s):
            due_s = max(due_s, min(gap.end_s, gap.start_s + SILENCE_S) + _RECOVERY_S)
        due_s = max(self._arrival_s(bed, due_s), due_s + SILENCE_S * (len(bed.feeds) > 1))
        for span in meeting(self._truth.not_analysing, end_s, due_s):
            due_s = max(due_s, span.end_s + (SILENCE_S + 6) * bool(bed.unplugged or bed.unexpected))
        return self._due_s(receiver, bed, end_s, due_s)

    # Delivered, once.

    def _check_once(self, receiver, bed, episode):
        alarms = self._alarms(receiver, bed, episode)
        what = f"the VF of bed {bed.room} from {episode.start_s} s"
        cuts = meeting(self._gaps(bed, episode), episode.start_s, episode.end_s + _EDGE_S)
        # A feed that counts as lost ends its alerts, so what it brings later must alert anew.
        losses = meeting(self._stalls(bed), episode.start_s, episode.end_s)
        if bed.feeds[-1].stranger:
            cuts += meeting(failovers(bed), episode.start_s - _EDGE_S, episode.end_s)
        if len(alarms) > 1 + 2 * len(cuts) + len(losses):
            self.fail("doubled", f"{what} is {len(alarms)} alerts at the {receiver.name}")
        for history in alarms:
            ended_s = min((each.received_s for each in history if not each.active), default=EVER)
            if ended_s < episode.end_s and not cuts and not meeting(self._stalls(bed), 0, ended_s):
                self.fail("ended_early", f"{what} ends at the {receiver.name} at {ended_s:.0f} s")
            last = history[-1]
            settled_s = self._due_s(receiver, bed, 0, history[0].received_s + 20)
            if (
                receiver is self._ehr
                and last.patient
                and not last.linked
                and settled_s < self._now_s
            ):
                self.fail("unlinked", f"the Flag for {what} does not refer to the patient's record")

    def _check_order(self, receiver, history):
        first = history[0]
        what = f"{first.kind} on bed {first.room} at the {receiver.name}"
        phases = [each.phase or ("active" if each.active else "inactive") for each in history]
        was_rejected = any(
            span.what[:2] == (receiver.name, "rejects") for span in self._truth.sink_faults
        )
        reopens = any(not a.active and b.active for a, b in pairwise(history))
        if receiver is self._ehr:
            is_wrong = reopens and first.kind == VF
        else:
            starts = phases.count("start")
            is_wrong = reopens or starts > 1 or (phases[0] != "start" and not was_rejected)
        if is_wrong:
            self.fail("out_of_order", f"{what} went {', '.join(phases)}")

    def _check_waiting(self, bed):
        """Each receiver shows when the other could have had the same alarm."""
        for episode in bed.rhythms:
            times_s = [
                min(
                    (
                        notice.received_s
                        for history in self._alarms(receiver, bed, episode)
                        for notice in history
                        if notice.kind == VF
                    ),
                    default=None,
                )
                for receiver in self._receivers
            ]
            if episode.what == "vf" and None not in times_s:
                for receiver, time_s in zip(self._receivers, times_s, strict=True):
                    if time_s > self._due_s(receiver, bed, episode.start_s, min(times_s)) + 1:
                        waited_s = time_s - min(times_s)
                        text = f"VF on {bed.room} waited {waited_s:.0f} s for the {receiver.name}"
                        self.fail("kept_waiting", text)

    def _is_rejected(self, receiver, bed, episode):
        """A dead letter is sent again as its finding stands then, which may be ended."""
        faults = meeting(self._truth.sink_faults, episode.start_s, episode.end_s)
        return any(span.what == (receiver.name, "rejects", bed) for span in faults)

    def _stalls(self, bed):
        """Those so long that the feed counts as lost."""
        return [s for feed in bed.feeds for s in feed.stalls if s.end_s - s.start_s > SILENCE_S - 5]

    def _due_s(self, receiver, bed, since_s, due_s):
        return after_outages(self._truth, receiver.name, bed, since_s, due_s)
