"""The alert policy: a recurrence joins its open alert, and graver alerts absorb lesser ones."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace

from ..core.findings import AlertPhase
from ..core.kinds import ENGINE_KINDS, PRIORITY_RANK, Priority
from ..core.results import Episode

_REMEMBERED_S = 30
"""Detectors look ahead by different amounts, so a lesser episode can follow a graver one."""


@dataclass(frozen=True, slots=True)
class AlertState:
    first: Episode
    """The episode that started the alert, and gives it its identity through hand-overs."""
    started_s: float
    phase: AlertPhase
    priority: Priority
    raised_s: float
    ended_s: float | None = None
    partner: tuple[str, Priority] | None = None
    """In a hand-over, the kind and priority of the other side."""


@dataclass(eq=False, slots=True)
class AlarmCondition:
    """An episode with its alert. The policy hands out a copy for each change."""

    episode: Episode
    plugin_version: str
    priority: Priority = "none"
    """What it deserves, whether or not it is absorbed."""
    alert: AlertState | None = None
    charted: bool = False
    yields_to: frozenset[str] = frozenset()
    """The kinds above it in the chain that it has joined with `absorbed_by`."""

    @property
    def is_open(self) -> bool:
        return self.episode.end_s is None

    @property
    def is_alerting(self) -> bool:
        return self.alert is not None and self.alert.ended_s is None

    @property
    def reported_end_s(self) -> float | None:
        """An episode that is over by the time it alerts is reported as open first."""
        return None if self.is_alerting else self.episode.end_s

    def outranks(self, other: "AlarmCondition") -> bool:
        ours, theirs = self.episode.kind, other.episode.kind
        return (
            (theirs.name in ours.absorbs or ours.name in other.yields_to)
            and PRIORITY_RANK[self.priority] >= PRIORITY_RANK[other.priority]
            and theirs not in ENGINE_KINDS
            and not (ours.technical and theirs.priority == "high" and not theirs.technical)
        )

    def phase_after(self, other: "AlarmCondition") -> AlertPhase | None:
        """In which it takes the other's alert over, if it does. A recurrence calls nobody again."""
        if self.outranks(other):
            return "escalate"
        if other.outranks(self):
            return "deescalate"
        ours, theirs = self.episode, other.episode
        recurs = (ours.plugin, ours.kind) == (theirs.plugin, theirs.kind)
        return "update" if recurs and self.priority == other.priority else None

    def leads_to(self, other: "AlarmCondition", conditions: list["AlarmCondition"]) -> bool:
        """Whether it is the other, or outranks it directly or through some of `conditions`."""
        reached = [self]
        for condition in reached:
            reached += [
                e for e in {other, *conditions} if e not in reached and condition.outranks(e)
            ]
        return other in reached


class AlertPolicy:
    def __init__(self) -> None:
        self.conditions: list[AlarmCondition] = []
        """Open, or closed since the last review."""
        self.doubts: dict[str, str] = {}
        """Why a second opinion holds an alert back, by kind."""
        self._recent: list[AlarmCondition] = []

    def review(self, now_s: float) -> list[AlarmCondition]:
        """Each new state that the outside world should hear of, in order."""
        deserving = [condition for condition in self.conditions if self._deserves_alert(condition)]
        unabsorbed = [
            condition for condition in deserving if not self._is_absorbed(condition, deserving)
        ]
        stopping = [
            condition
            for condition in self.conditions
            if condition.is_alerting and not (condition.is_open and condition in unabsorbed)
        ]
        changes: list[AlarmCondition] = []
        for condition in _gravest_first(unabsorbed):
            if condition.alert is None or (condition.is_open and not condition.is_alerting):
                changes += self._raise(condition, stopping, now_s)
            elif condition.is_open and condition.alert.priority != condition.priority:
                rising = PRIORITY_RANK[condition.priority] > PRIORITY_RANK[condition.alert.priority]
                phase: AlertPhase = "escalate" if rising else "deescalate"
                condition.alert = replace(
                    condition.alert, phase=phase, priority=condition.priority, partner=None
                )
                changes.append(copy(condition))
        changes += [_stop(condition, "end", now_s) for condition in stopping]

        told = {change.episode for change in changes}
        for condition in self.conditions:
            if condition.episode not in told and not (condition.charted and condition.is_open):
                alert = condition.alert and replace(condition.alert, phase="update", partner=None)
                changes.append(replace(condition, alert=alert))
            condition.charted = True
        self._recent = [
            condition
            for condition in (*self._recent, *deserving)
            if condition.episode.end_s is not None
            and now_s - condition.episode.end_s < _REMEMBERED_S
        ]
        self.conditions = [condition for condition in self.conditions if condition.is_open]
        return changes

    def _deserves_alert(self, condition: AlarmCondition) -> bool:
        kind = condition.episode.kind
        minor = (
            condition.priority in ("low", "medium")
            and kind.priority != "high"
            and not kind.technical
        )
        if minor and condition.alert is None and kind.name in self.doubts:
            condition.episode.details["doubt"] = self.doubts[kind.name]
            return False
        return condition.priority != "none"

    def _is_absorbed(self, condition: AlarmCondition, deserving: list[AlarmCondition]) -> bool:
        for graver in (*deserving, *self._recent):
            # Kinds that absorb each other in a ring would leave no alert at all.
            if not graver.outranks(condition) or condition.leads_to(graver, deserving):
                continue
            end_s = graver.episode.end_s
            if end_s is None or (not condition.is_open and condition.episode.start_s < end_s):
                return True
        return False

    def _raise(
        self, condition: AlarmCondition, stopping: list[AlarmCondition], now_s: float
    ) -> list[AlarmCondition]:
        """Start an alert, or take over a related one that stops now."""
        raised_s = condition.alert.raised_s if condition.alert else now_s
        alert = AlertState(condition.episode, now_s, "start", condition.priority, raised_s)
        changes = []
        for other in _gravest_first(stopping):
            if other.alert and (phase := condition.phase_after(other)):
                alert = replace(
                    alert,
                    first=other.alert.first,
                    started_s=other.alert.started_s,
                    phase=phase,
                    partner=(other.episode.kind.name, other.alert.priority),
                )
                stopping.remove(other)
                changes.append(_stop(other, "absorbed", now_s, heir=condition))
                break
        condition.alert = alert
        if not condition.is_open:
            stopping.append(condition)
        return [*changes, copy(condition)]


def _stop(
    condition: AlarmCondition, phase: AlertPhase, now_s: float, heir: AlarmCondition | None = None
) -> AlarmCondition:
    assert condition.alert is not None
    partner = (heir.episode.kind.name, heir.priority) if heir else None
    condition.alert = replace(condition.alert, phase=phase, ended_s=now_s, partner=partner)
    return copy(condition)


def _gravest_first(conditions: Iterable[AlarmCondition]) -> list[AlarmCondition]:
    return sorted(
        conditions,
        key=lambda condition: (
            -PRIORITY_RANK[condition.priority],
            -len(condition.episode.kind.absorbs),
        ),
    )
