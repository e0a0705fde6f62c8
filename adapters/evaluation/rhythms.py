"""Which kinds of episode are scored against which marks of the reference."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from wardbeat.engine import Episode, EpisodeKind, Host, Profile, Results, WardbeatError

from .reference import rhythm_mark


class RhythmRule(NamedTuple):
    marks: tuple[str, ...]
    """Its names in WFDB annotations, and others under which calling it is no error."""
    kinds: tuple[str, ...]
    shortest_s: float
    """A shorter episode need not be found, and is no error if it is."""
    names: int = 1
    """How many of the marks are its own."""

    @property
    def own_marks(self) -> tuple[str, ...]:
        return self.marks[: self.names]


_VT = ("ventricular_tachycardia", "sustained_ventricular_tachycardia")
RHYTHMS = {
    "af": RhythmRule(("AFIB",), ("atrial_fibrillation",), 30),
    "afl": RhythmRule(("AFL",), ("atrial_flutter",), 30),
    "av_block": RhythmRule(("BII", "B3"), ("av_block",), 4, names=2),
    "vf": RhythmRule(("VF",), ("ventricular_fibrillation",), 10),
    "vt": RhythmRule(("VT", "VF"), _VT, 4),
    "ivr": RhythmRule(("IVR",), ("idioventricular_rhythm",), 4),
    "paced": RhythmRule(("P",), ("paced_rhythm",), 20),
    "svt": RhythmRule(("SVTA",), ("supraventricular_tachycardia",), 10),
    "asystole": RhythmRule(("ASYS",), ("asystole",), 4),
    "bigeminy": RhythmRule(("B",), ("ventricular_bigeminy",), 10),
    "trigeminy": RhythmRule(("T",), ("ventricular_trigeminy",), 10),
}
_RAPID_AF = ("af_rvr", "af_rvr_low_activity")
_AF_OR_FLUTTER = RHYTHMS["af"].marks + RHYTHMS["afl"].marks


@dataclass(frozen=True)
class Scoring:
    rhythms: dict[str, RhythmRule] = field(default_factory=RHYTHMS.copy)
    """By the name that their tasks begin with."""
    labels: dict[tuple[str, str], str] = field(default_factory=dict)
    """By plugin and kind: `PLUGIN.KIND`, where it would be pooled with another plugin's."""
    unjudged: tuple[str, ...] = ()
    """The kinds of other makers' plugins that no rhythm is named for."""

    @classmethod
    def of(cls, profile: Profile, pairs: Sequence[str] = ()) -> Self:
        """`pairs` are the values of `--rhythm`. The built-in plugins count as one."""
        installed = Host().detectors
        enabled = [name for name, choice in profile.plugins.items() if choice.enabled]
        added = [name for name in enabled if not installed[name].__module__.startswith("wardbeat.")]
        reported = [
            (plugin, kind.name)
            for plugin in enabled
            for kind in installed[plugin].kinds
            if isinstance(kind, EpisodeKind)
        ]
        usual = {kind: name for name, rhythm in RHYTHMS.items() for kind in rhythm.kinds}
        rhythms, labels = dict(RHYTHMS), {}
        for plugin, kind in reported:
            rivals = {usual.get(other, other) for by, other in reported if by != plugin}
            if plugin in added and (usual.get(kind, kind) in rivals or kind in RHYTHMS):
                labels[plugin, kind] = f"{plugin}.{kind}"
        for (plugin, kind), label in labels.items():
            if name := usual.get(kind):
                own = rhythms.get(f"{plugin}.{name}", RHYTHMS[name]._replace(kinds=()))
                rhythms[f"{plugin}.{name}"] = own._replace(kinds=(*own.kinds, label))
        # Where others' plugins alone share a rhythm, nothing is left to score under its plain name.
        plain = {usual.get(kind) for plugin, kind in reported if (plugin, kind) not in labels}
        for name in {usual[kind] for _, kind in labels if kind in usual} - plain:
            del rhythms[name]
        for pair in pairs:
            wanted, rhythm = _read_pair(pair, [kind for _, kind in reported])
            for label in (labels.get(each, wanted) for each in reported if each[1] == wanted):
                rhythms[label] = rhythm._replace(kinds=(label,))
        judged = {kind for rhythm in rhythms.values() for kind in rhythm.kinds}
        others = (labels.get(each, each[1]) for each in reported if each[0] in added)
        return cls(rhythms, labels, tuple(kind for kind in others if kind not in judged))

    @property
    def named_marks(self) -> list[str]:
        """Those that the user typed, and may have misspelt."""
        usual = {mark for rhythm in RHYTHMS.values() for mark in rhythm.own_marks}
        return sorted({rhythm.marks[0] for rhythm in self.rhythms.values()} - usual)

    def true_under(self, kind: str) -> tuple[str, ...]:
        """The marks under which an episode is no error. With none, it cannot be judged."""
        named = [rhythm.marks for rhythm in self.rhythms.values() if kind in rhythm.kinds]
        return named[-1] if named else _AF_OR_FLUTTER * (kind in _RAPID_AF)

    def relabelled(self, results: Results) -> Results:
        def relabel(episode: Episode) -> Episode:
            label = self.labels.get((episode.plugin, episode.kind.name))
            return replace(episode, kind=replace(episode.kind, name=label)) if label else episode

        alerts = [replace(alert, episode=relabel(alert.episode)) for alert in results.alerts]
        return replace(results, episodes=list(map(relabel, results.episodes)), alerts=alerts)


BUILT_IN = Scoring()


def _read_pair(pair: str, kinds: Sequence[str]) -> tuple[str, RhythmRule]:
    kind, _, name = (part.strip() for part in pair.partition("="))
    if not (kind and name):
        raise WardbeatError(f"Cannot read --rhythm {pair}. Write it as my_flutter=AFL.")
    if kind not in kinds:
        raise WardbeatError(
            f"No enabled plugin reports the kind {kind!r}. Name its plugin with --enable, "
            "and see its kinds with `wardbeat plugins show`."
        )
    if name not in RHYTHMS and not name.isupper():
        raise WardbeatError(
            f"There is no rhythm {name!r}. Give a WFDB mark in capitals, such as AFL, or one of: "
            f"{', '.join(RHYTHMS)}."
        )
    return kind, RHYTHMS.get(name) or RhythmRule((rhythm_mark(name),), (), 0)
