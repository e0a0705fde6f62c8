"""The alert policy: one alert per episode, and graver alerts absorb lesser ones."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from .findings import AlertPhase
from .kinds import ENGINE_KINDS, PRIORITY_RANK, Priority
from .results import Episode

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
class Case:
    """An episode as the policy sees it."""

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

    def outranks(self, other: "Case") -> bool:
        ours, theirs = self.episode.kind, other.episode.kind
        return (
            (theirs.name in ours.absorbs or ours.name in other.yields_to)
            and PRIORITY_RANK[self.priority] >= PRIORITY_RANK[other.priority]
            and theirs not in ENGINE_KINDS
            and not (ours.technical and theirs.priority == "high" and not theirs.technical)
        )

    def leads_to(self, other: "Case", cases: list["Case"]) -> bool:
        """Whether it is the other, or outranks it directly or through some of `cases`."""
        reached = [self]
        for case in reached:
            reached += [e for e in {other, *cases} if e not in reached and case.outranks(e)]
        return other in reached


@dataclass(frozen=True, slots=True)
class Change:
    """A new state of an episode that the outside world should hear of."""

    case: Case
    end_s: float | None
    alert: AlertState | None


class AlertPolicy:
    def __init__(self) -> None:
        self.cases: list[Case] = []
        """Open, or closed since the last review."""
        self.doubts: dict[str, str] = {}
        """Why a second opinion holds an alert back, by kind."""
        self._recent: list[Case] = []

    def review(self, now_s: float) -> list[Change]:
        deserving = [case for case in self.cases if self._deserves_alert(case)]
        unabsorbed = [case for case in deserving if not self._is_absorbed(case, deserving)]
        stopping = [
            case
            for case in self.cases
            if case.is_alerting and not (case.is_open and case in unabsorbed)
        ]
        changes: list[Change] = []
        for case in _gravest_first(unabsorbed):
            if case.alert is None or (case.is_open and not case.is_alerting):
                changes += self._raise(case, stopping, now_s)
            elif case.is_open and case.alert.priority != case.priority:
                rising = PRIORITY_RANK[case.priority] > PRIORITY_RANK[case.alert.priority]
                phase: AlertPhase = "escalate" if rising else "deescalate"
                case.alert = replace(case.alert, phase=phase, priority=case.priority, partner=None)
                changes.append(Change(case, None, case.alert))
        changes += [_stop(case, "end", now_s) for case in stopping]

        told = {change.case for change in changes}
        for case in self.cases:
            if case not in told and not (case.charted and case.is_open):
                alert = case.alert and replace(case.alert, phase="update", partner=None)
                changes.append(Change(case, case.episode.end_s, alert))
            case.charted = True
        self._recent = [
            case
            for case in (*self._recent, *deserving)
            if case.episode.end_s is not None and now_s - case.episode.end_s < _REMEMBERED_S
        ]
        self.cases = [case for case in self.cases if case.is_open]
        return changes

    def _deserves_alert(self, case: Case) -> bool:
        kind = case.episode.kind
        minor = (
            case.priority in ("low", "medium") and kind.priority != "high" and not kind.technical
        )
        if minor and case.alert is None and kind.name in self.doubts:
            case.episode.details["doubt"] = self.doubts[kind.name]
            return False
        return case.priority != "none"

    def _is_absorbed(self, case: Case, deserving: list[Case]) -> bool:
        for graver in (*deserving, *self._recent):
            # Kinds that absorb each other in a ring would leave no alert at all.
            if not graver.outranks(case) or case.leads_to(graver, deserving):
                continue
            end_s = graver.episode.end_s
            if end_s is None or (not case.is_open and case.episode.start_s < end_s):
                return True
        return False

    def _raise(self, case: Case, stopping: list[Case], now_s: float) -> list[Change]:
        """Start an alert, or take over a related one that stops now."""
        raised_s = case.alert.raised_s if case.alert else now_s
        alert = AlertState(case.episode, now_s, "start", case.priority, raised_s)
        changes = []
        for other in _gravest_first(stopping):
            if other.alert and (case.outranks(other) or other.outranks(case)):
                alert = replace(
                    alert,
                    first=other.alert.first,
                    started_s=other.alert.started_s,
                    phase="escalate" if case.outranks(other) else "deescalate",
                    partner=(other.episode.kind.name, other.alert.priority),
                )
                stopping.remove(other)
                changes.append(_stop(other, "absorbed", now_s, heir=case))
                break
        case.alert = alert
        if not case.is_open:
            stopping.append(case)
        return [*changes, Change(case, None, alert)]


def _stop(case: Case, phase: AlertPhase, now_s: float, heir: Case | None = None) -> Change:
    assert case.alert is not None
    partner = (heir.episode.kind.name, heir.priority) if heir else None
    case.alert = replace(case.alert, phase=phase, ended_s=now_s, partner=partner)
    return Change(case, case.episode.end_s, case.alert)


def _gravest_first(cases: Iterable[Case]) -> list[Case]:
    return sorted(
        cases, key=lambda case: (-PRIORITY_RANK[case.priority], -len(case.episode.kind.absorbs))
    )
