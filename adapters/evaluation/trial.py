"""Analysing and scoring one record under stated conditions."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from wardbeat.adapters.recordings import Recording, open_recording
from wardbeat.engine import Analysis, Channel, Profile, Results, WardbeatError

from .alarms import read_alarm, score_alarm
from .annotated_beats import analyse_beats
from .beats import Comparison
from .episodes import Charted, by_duration, chart, score_rhythms, spans_of
from .folder import Record
from .mixing import Movement, Noise, pieces
from .reference import Reference, has_signal, read_reference
from .spans import Span, within
from .tally import Tally

_SLACK_S = 10
"""By which annotations may outlast their signal."""


@dataclass(frozen=True)
class Conditions:
    profile: Profile = field(default_factory=Profile.load)
    learning_s: float = 0.0
    """This much of each record is analysed but not scored."""
    annotator: str | None = None
    lead: str | None = None
    noise: Noise | None = None
    movement: Movement | None = None


@dataclass
class Score:
    record: str
    scored_s: float
    tallies: dict[str, Tally] = field(default_factory=dict)
    confusion: Counter[str] = field(default_factory=Counter)
    charted: dict[str, Charted] = field(default_factory=dict)
    from_signal: bool = True
    caveats: list[str] = field(default_factory=list)


class Trial:
    """Raises `WardbeatError` for a record that cannot be scored. The detectors see only signal."""

    def __init__(self, record: Record, conditions: Conditions) -> None:
        self.record, self._conditions = record, conditions
        self._alarm = read_alarm(record.row)
        self._recording: Recording | None = None
        if has_signal(record):
            self._recording = open_recording(record.file("hea"), lead=conditions.lead)
        self.reference: Reference = read_reference(record, conditions.annotator)
        self.results = self._analyse()
        for episode in self.results.episodes:
            if episode.kind.name == "plugin_failed":
                raise WardbeatError(
                    f"Plugin {episode.plugin} failed at {episode.start_s:.0f} s: "
                    f"{episode.details['cause']}. Report it to the plugin's author."
                )

    def signal(self) -> Iterator[list[Channel]]:
        """What the detectors were given."""
        if self._recording:
            yield from pieces(self._recording, self._conditions.noise, self._conditions.movement)

    def score(self) -> Score:
        reference, results, noise = self.reference, self.results, self._conditions.noise
        scored = Span(self._conditions.learning_s, results.duration_s)
        if scored.duration_s <= 0:
            raise WardbeatError("It ends within the learning period. Leave out --learning-period.")
        score = Score(self.record.name, scored.duration_s, from_signal=bool(self._recording))
        score.caveats = self._caveats()
        if self._alarm:
            score.tallies = score_alarm(self._alarm, results)
            return score
        if self._recording and len(reference.beats_s):
            comparison = self._compare([scored])
            score.tallies, score.confusion = comparison.tallies(), comparison.confusion()
        if noise:
            noisy = within(noise.spans(scored.end_s), scored)
            called = within(spans_of(results, ("noise", "lead_off")), scored)
            if len(reference.beats_s):
                score.tallies["qrs_in_noise"] = self._compare(noisy).tallies()["qrs"]
            score.tallies["noise_duration"] = by_duration(noisy, called, noisy)
        for task, tally in score_rhythms(reference, results, scored).items():
            if self._recording or not task.startswith("vf_"):
                score.tallies[task] = tally
        score.charted = chart(reference, results, scored)
        return score

    def _analyse(self) -> Results:
        conditions, beats_s = self._conditions, self.reference.beats_s
        if self._recording is None:
            if not len(beats_s) or conditions.noise or conditions.movement:
                raise WardbeatError("Its signal file is missing. Put it beside the header.")
            return analyse_beats(self.reference, conditions.profile)
        if len(beats_s) and beats_s[-1] > self._recording.duration_s + _SLACK_S:
            raise WardbeatError(
                f"Its annotations go on to {beats_s[-1]:.0f} s, but its signal ends at "
                f"{self._recording.duration_s:.0f} s. Check that they belong together."
            )
        analysis = Analysis(conditions.profile)
        for channels in self.signal():
            analysis.feed(channels)
        return analysis.finish()

    def _compare(self, scored: list[Span]) -> Comparison:
        found = self.results.beats
        times_s = np.array([beat.time_s for beat in found], float)
        return Comparison(self.reference, times_s, [beat.label for beat in found], scored)

    def _caveats(self) -> list[str]:
        reference, conditions = self.reference, self._conditions
        applies = {
            "No signal: the annotated beats and their classes were fed to the rhythm plugins, "
            "so beats and VF are not scored.": not self._recording,
            "The reference beats are unaudited.": not reference.audited,
            "No rhythm is marked, so every episode found counts as false.": not (
                reference.rhythms or self._alarm
            ),
            "Noise from another recording was mixed in.": conditions.noise,
            "The motion is another person's.": conditions.movement,
        }
        warnings = self._recording.warnings if self._recording else []
        return [caveat for caveat, true in applies.items() if true] + warnings
