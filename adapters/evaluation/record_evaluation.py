"""Analysing and scoring one record under stated conditions."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wardbeat.adapters.common.spans import within
from wardbeat.adapters.recordings import Recording, open_recording
from wardbeat.adapters.recordings.recording import open_pulses
from wardbeat.engine import Analysis, Channel, Profile, Reference, Results, Span, WardbeatError

from .alarms import read_alarm, score_alarm
from .annotated_beats import analyse_beats
from .beats import Comparison
from .counts import DetectionCounts
from .episodes import FindingCounts, by_duration, count_findings, score_rhythms, spans_of
from .folder import Record
from .mixing import AddedMotion, Noise, pieces
from .reference import has_signal, read_reference
from .rhythms import Scoring

_SLACK_S = 10
"""By which annotations may outlast their signal."""
_FROM_WAVES = ("vf_", "afl_", "av_block_")
"""Tasks that beats alone cannot meet."""


@dataclass(frozen=True)
class Conditions:
    profile: Profile = field(default_factory=Profile.load)
    learning_s: float = 0.0
    """This much of each record is analysed but not scored."""
    annotator: str | None = None
    lead: str | None = None
    noise: Noise | None = None
    motion: AddedMotion | None = None
    scoring: Scoring = field(default_factory=Scoring)
    pulse_from: Path | None = None
    """A folder with the pleth and arterial pressure of the records, under the same names."""


@dataclass
class Score:
    record: str
    scored_s: float
    from_signal: bool
    caveats: list[str]
    counts: dict[str, DetectionCounts] = field(default_factory=dict)
    confusion: Counter[str] = field(default_factory=Counter)
    findings: dict[str, FindingCounts] = field(default_factory=dict)


class RecordEvaluation:
    """It is also the `EvaluationRecord` of a task. The detectors see only signal.

    Whatever reads the record raises `WardbeatError` if that cannot be scored.
    """

    def __init__(self, record: Record, conditions: Conditions) -> None:
        self._record, self._conditions = record, conditions
        self.name, self.row = record.name, record.row
        self.lead, self.annotator = conditions.lead, conditions.annotator

    def file(self, extension: str) -> Path:
        return self._record.file(extension)

    @cached_property
    def _recording(self) -> Recording | None:
        found = has_signal(self._record)
        return open_recording(self.file("hea"), lead=self.lead) if found else None

    @cached_property
    def _pulse(self) -> Recording | None:
        folder = self._conditions.pulse_from
        header = folder / f"{self.name}.hea" if folder else None
        return open_pulses(header) if header and header.is_file() else None

    @cached_property
    def reference(self) -> Reference:
        recording, reference = self._recording, read_reference(self._record, self.annotator)
        beats_s = reference.beats_s
        if recording and len(beats_s) and beats_s[-1] > recording.duration_s + _SLACK_S:
            raise WardbeatError(
                f"Its annotations go on to {beats_s[-1]:.0f} s, but its signal ends at "
                f"{recording.duration_s:.0f} s. Check that they belong together."
            )
        return reference

    @cached_property
    def results(self) -> Results:
        conditions = self._conditions
        is_mixed = conditions.noise or conditions.motion
        return conditions.scoring.relabelled(self.analyse(annotated_beats=not is_mixed))

    def analyse(
        self,
        settings: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        whole_minutes: bool = False,
        annotated_beats: bool = False,
    ) -> Results:
        profile = self._conditions.profile
        for plugin, values in (settings or {}).items():
            profile = profile.with_plugin(plugin, settings=values)
        if self._recording:
            analysis = Analysis(profile)
            for channels in self.signal():
                analysis.feed(channels)
            if whole_minutes and self._recording.duration_s > 60:
                analysis.advance(60 * math.ceil(self._recording.duration_s / 60))
            results = analysis.finish()
        elif annotated_beats and len(self.reference.beats_s):
            results = analyse_beats(self.reference, profile)
        else:
            raise WardbeatError("Its signal file is missing. Put it beside the header.")
        for episode in results.episodes:
            if episode.kind.name == "plugin_failed":
                raise WardbeatError(
                    f"Plugin {episode.plugin} failed at {episode.start_s:.0f} s: "
                    f"{episode.details['cause']}. Report it to the plugin's author."
                )
        return results

    def signal(self) -> Iterator[list[Channel]]:
        """What the detectors were given."""
        if self._recording:
            conditions = self._conditions
            yield from pieces(self._recording, conditions.noise, conditions.motion, self._pulse)

    def score(self) -> Score:
        alarm, reference, results = read_alarm(self.row), self.reference, self.results
        noise, scoring = self._conditions.noise, self._conditions.scoring
        scored = Span(self._conditions.learning_s, results.duration_s)
        if scored.duration_s <= 0:
            raise WardbeatError("It ends within the learning period. Leave out --learning-period.")
        score = Score(self.name, scored.duration_s, bool(self._recording), self._caveats())
        if alarm:
            score.counts = score_alarm(alarm, results)
            return score
        if self._recording and len(reference.beats_s):
            comparison = self._compare([scored])
            score.counts, score.confusion = comparison.counts(), comparison.confusion()
        if noise:
            noisy = within(noise.spans(scored.end_s), scored)
            called = within(spans_of(results, ("noise", "lead_off")), scored)
            if len(reference.beats_s):
                score.counts["qrs_in_noise"] = self._compare(noisy).counts()["qrs"]
            score.counts["noise_duration"] = by_duration(noisy, called, noisy)
        for task, task_counts in score_rhythms(reference, results, scored, scoring).items():
            if self._recording or not task.startswith(_FROM_WAVES):
                score.counts[task] = task_counts
        score.findings = count_findings(reference, results, scored, scoring)
        return score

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
                reference.rhythms or "verdict" in self.row
            ),
            "Noise from another recording was mixed in.": conditions.noise,
            "The motion is another person's.": conditions.motion,
            "The folder of pulses has no such record.": conditions.pulse_from and not self._pulse,
        }
        warnings = [w for each in (self._recording, self._pulse) if each for w in each.warnings]
        for mark in conditions.scoring.named_marks:
            applies[f"The reference has no mark ({mark}."] = mark not in reference.rhythms
        return [caveat for caveat, true in applies.items() if true] + warnings
