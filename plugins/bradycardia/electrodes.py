"""Whether beats have vanished because the electrodes failed, and not the heart.

A quiet line alone is what asystole looks like. It is put down to the electrodes only if every lead
shows a sign of failure as the beats vanish, and the heart had shown no trouble before.
"""

from wardbeat.engine import ECG_RATE_HZ, QUALITY, Beats, Hysteresis, Span, Step

from ..common.kinds import LEAD_OFF
from .electrode_signs import shows_failure

_BEFORE_S, _AFTER_S = 2, 3
"""A sign counts this near the last beat. A later one may be the patient's fall, or the rescue."""
_SILENT_S = 2
"""No beat for this long is worth a look, and no rule has reported it yet."""
_EARLIER_S, _LONGEST_LOOK_S = 6, 16
"""The signal that the signs are compared with, and the most that is searched for them."""
_RETURNED_BEATS = 3
"""Reliable beats in a row that show the electrodes to work. A pop can pass for one or two."""
_SHORTEST_S = 5
"""Of quiet signal, for an episode. Beats take less to show that the electrodes are back."""
_ALERT_AFTER_S = 28
"""No bed may go unwatched for 30 s without an alert."""
_RECOVERY_S = 10
"""Long enough for the pulse to refute the next silence, so that the alert cannot flicker."""
_HANDED_OVER_S = 32
"""Leads that have been unusable for this long have the quality plugin's own alert."""


class Electrodes:
    def __init__(self) -> None:
        self.failed_since_s: float | None = None
        self._beat_s: float | None = None
        self._unseen_until_s: float | None = None
        """The last beat, or the end of the noise or lost signal that directly followed it."""
        self._is_judged = False
        self._reliable = 0
        self._quiet, self._blind = Hysteresis(), Hysteresis()

    def follow(self, step: Step, beats: Beats, had_trouble: bool) -> None:
        for beat in beats.new:
            self._beat_s = self._unseen_until_s = beat.time_s
            self._is_judged, self._reliable = False, (self._reliable + 1) * beat.reliable
        if had_trouble or self._reliable >= _RETURNED_BEATS:
            self.failed_since_s = None
        if self.failed_since_s is None and not self._is_judged:
            self._judge(step, beats.until_s, had_trouble)

    def note_missed_beats(self, step: Step, span: Span) -> None:
        """The pulse has shown beats that the ECG did not. This stands in for a high alert."""
        self._blind.extend(*span)
        step.begin(LEAD_OFF, span.start_s, cause="the pulse goes on, but the ECG shows no beats")

    def report(self, step: Step) -> None:
        """The quality plugin takes a quiet line for a good one, so it would raise nothing."""
        since_s, quiet = self.failed_since_s, self._quiet
        if since_s is None or quiet.is_over(step.end_s, _HANDED_OVER_S):
            quiet.clear()
        if since_s is not None and any(step[QUALITY].usable):
            quiet.extend(step.start_s, step.end_s)
        if since_s is not None and quiet.held_s >= _SHORTEST_S:
            start_s = max(since_s, self._blind.end_s)
            self._blind.extend(start_s, quiet.end_s)
            step.begin(LEAD_OFF, start_s, alert=step.end_s - since_s >= _ALERT_AFTER_S)
        if quiet.start_s is None or step.final:
            self._blind.close_if_over(step, LEAD_OFF, step.end_s, _RECOVERY_S)

    def _judge(self, step: Step, until_s: float, had_trouble: bool) -> None:
        unseen_s = step.start_s if self._unseen_until_s is None else self._unseen_until_s
        last_s = unseen_s if self._beat_s is None else self._beat_s
        if not any(step[QUALITY].usable) and step.start_s < unseen_s + _AFTER_S:
            unseen_s = step.end_s
        self._unseen_until_s = unseen_s
        if until_s - last_s < _SILENT_S or had_trouble:
            return
        self._is_judged = step.end_s >= unseen_s + _AFTER_S
        from_s = max(last_s - _BEFORE_S, step.end_s - _LONGEST_LOOK_S)
        if self._fail_between(step, from_s, min(unseen_s + _AFTER_S, step.end_s)):
            self.failed_since_s, self._reliable = last_s, 0

    def _fail_between(self, step: Step, from_s: float, to_s: float) -> bool:
        """A lead that is off already has nothing more to show."""
        first = _EARLIER_S * ECG_RATE_HZ
        stop, had_beats = first + round((to_s - from_s) * ECG_RATE_HZ), self._beat_s is not None
        ecg = step.ecg(step.start_s + 1 - from_s + _EARLIER_S)
        signs = [shows_failure(lead[first:stop], lead[: first * had_beats]) for lead in ecg]
        pairs = zip(signs, step[QUALITY].connected, strict=True)
        return any(signs) and all(sign or not connected for sign, connected in pairs)
