"""The streaming pipeline for one recording, with no store and no network."""

import traceback
from collections.abc import Iterable, Iterator
from itertools import islice

from ..core.errors import WardbeatError
from ..core.messages import PULSE_KINDS, Channel
from ..core.products import Beat
from ..core.results import Episode, RaisedAlert, Results
from ..sdk.declaration import declaration_of
from ..sdk.detector import Detector
from ..sdk.host import Host
from ..sdk.step import Step, plain_text
from ..signal.motion import MotionBuffer
from ..signal.pulse import pulse_channels
from ..signal.stream import Stream
from .guard import Guard
from .input_checks import InputChecks, without_stray_leads
from .pipeline import BATCH_STEPS, DetectorOutputs, Pipeline, detect
from .plan import make_plan, rival_providers
from .profiles import Profile, StoredProfile
from .runner import Interrupted


class Analysis:
    """Runs detectors on one patient's signal. `feed` it pieces of any size, then call `finish`.

    `detectors` replaces the installed ones; without a profile, all of those given then run.
    """

    def __init__(
        self, profile: Profile | None = None, *, detectors: Iterable[type[Detector]] | None = None
    ) -> None:
        if detectors is None:
            installed = Host().detectors
            profile = profile or Profile.load()
        else:
            installed = {declaration_of(each).detector.name: each for each in detectors}
            profile = profile or Profile().only(*installed)
        tolerated = profile.tolerated if isinstance(profile, StoredProfile) else ()
        for rivalry in rival_providers(profile, installed):
            if rivalry not in tolerated:
                raise WardbeatError(f"Plugins {rivalry}.")
        plan = make_plan(profile, installed)
        for planned in plan:
            if planned.problem:
                raise WardbeatError(planned.problem)
        self._pipeline = Pipeline(plan)
        self._stream = Stream(anchor_epoch_s=0.0)
        self._motion = MotionBuffer()
        self._pulses: list[Channel] = []
        """Those that came before there was a time zero."""
        self._started = False
        self._checks = InputChecks()
        self._results = Results()
        self._charted: set[Episode] = set()
        self._alerted: set[Episode] = set()

    def feed(self, channels: Iterable[Channel]) -> None:
        """Analyse the next piece of each channel. Time zero is the first call's earliest start.

        Pleth and pressure set no time zero. No step waits for them, so feed them with the ECG of
        their time, or before it.
        """
        channels = list(channels)
        self._pulses += pulse_channels(channels)
        channels = [c for c in channels if len(c.samples) and c.kind not in PULSE_KINDS]
        self._checks.look_at(channels)
        reached_s = self._stream.anchor_epoch_s + self._stream.end_s if self._started else None
        channels = without_stray_leads(channels, reached_s)
        if channels and not self._started:
            self._stream.anchor_epoch_s = min(channel.start for channel in channels).timestamp()
            self._started = True
        for channel in channels:
            if channel.kind == "accelerometer":
                self._motion.add(channel)
        if ecg := [channel for channel in channels if channel.kind == "ecg"]:
            self._stream.add(ecg)
        if self._started:
            for channel in self._pulses:
                start_s = channel.start.timestamp() - self._stream.anchor_epoch_s
                self._stream.pulses.put(channel, start_s)
            self._pulses.clear()
        if ecg:
            self._run(self._stream.steps(self._motion))

    def advance(self, until_s: float) -> None:
        """Run the steps up to this time, taking signal that has not been fed as missing."""
        self._run(self._stream.steps(self._motion, until_s))

    def finish(self) -> Results:
        """Analyse the rest, and close open episodes at the end of the signal."""
        self._results.duration_s = self._stream.end_s
        self._run(self._stream.last_steps(self._motion))
        self._results.episodes.sort(key=lambda episode: episode.start_s)
        return self._results

    def _run(self, steps: Iterator[Step]) -> None:
        # The first step makes the detectors, which can then prepare the others.
        while batch := list(islice(steps, BATCH_STEPS if self._stream.analysed_s else 1)):
            self._record(batch, detect([(self._pipeline, step) for step in batch], Guard()))

    def _record(self, steps: list[Step], outputs: list[DetectorOutputs]) -> None:
        results = self._results
        for step, reports in zip(steps, outputs, strict=True):
            beats, changes, measurements = self._pipeline.record(step, reports)
            for runner, events in reports:
                name, last = runner.planned.name, events[-1]
                if isinstance(last, Interrupted) and last.error is not None:
                    text = "".join(traceback.format_exception(last.error))
                    results.tracebacks.setdefault(name, plain_text(text))
            # A day of beats with their features would fill the memory.
            results.beats += [Beat(b.time_s, b.label, b.rr_s, b.reliable) for b in beats]
            results.measurements += measurements
            for change in changes:
                episode = change.episode
                if episode not in self._charted:
                    self._charted.add(episode)
                    results.episodes.append(episode)
                if (alert := change.alert) and episode not in self._alerted:
                    self._alerted.add(episode)
                    if alert.phase != "update":  # A recurrence joins an alert that is open.
                        results.alerts.append(RaisedAlert(episode, alert.priority, step.end_s))
