"""A third party's plugin, which uses each hook with nothing but the public API."""

from pathlib import Path

import numpy as np

from wardbeat.engine import (
    ConsolePage,
    Detector,
    DetectorSettings,
    EpisodeKind,
    EvaluationTask,
    OptionRequired,
    RecordedSignal,
    RecordingContents,
    RecordingFormat,
    SignalSegment,
    Trainer,
    WardbeatError,
    hookimpl,
)


def read_patch(path, options):
    """A line with the rate, beside a file of samples."""
    rate_hz = float(path.read_text().split()[-1]) or options.rate_hz
    if not rate_hz:
        raise OptionRequired("fs", "It states no sampling rate. Give it with --fs.")
    samples = np.loadtxt(path.with_suffix(".txt"), np.float32)
    signal = RecordedSignal("II", "mV", rate_hz, [SignalSegment.of(samples)])
    return RecordingContents([signal], len(samples) / rate_hz)


def read_vendor_xml(path, options):
    raise WardbeatError("This vendor's XML is too old.")


@hookimpl
def wardbeat_recording_formats():
    return [
        RecordingFormat(
            "Patch", (".patch",), read_patch, files=lambda path: [path, path.with_suffix(".txt")]
        ),
        RecordingFormat(
            "Vendor", (".xml",), read_vendor_xml, recognises=lambda head: b"<vendor" in head
        ),
    ]


class Times(DetectorSettings):
    from_s: float = 10
    """When the episode starts."""
    to_s: float = 60


class OwnKind(Detector):
    """Reports an episode between two times, so that its true scores are known."""

    name = "own_kind"
    kinds = (EpisodeKind("chaos", "Chaos", "medium"),)
    settings_model = Times

    def process(self, step):
        if step.end_s >= self.settings.to_s:
            step.end(self.kinds[0], self.settings.to_s)
        elif step.end_s > self.settings.from_s:
            step.begin(self.kinds[0], self.settings.from_s)


class SecondAf(OwnKind):
    name = "second_af"
    kinds = (EpisodeKind("atrial_fibrillation", "AF", "medium"),)


class ThirdAf(SecondAf):
    name = "third_af"


@hookimpl
def wardbeat_detectors():
    return [OwnKind, SecondAf, ThirdAf]


def count_beats(record):
    return len(record.reference.beats_s), len(record.analyse().beats)


@hookimpl
def wardbeat_evaluation_tasks():
    def summarise(scores):
        return dict(zip(("marked", "found"), map(sum, zip(*scores, strict=True)), strict=True))

    describe = "Found {found} of {marked}".format_map
    return [EvaluationTask("counts", count_beats, summarise, describe, plugins=("beat",))]


@hookimpl
def wardbeat_trainers():
    def train(data, out, seed):
        (out / "model.txt").write_text(f"{data.name} {seed}")

    return [Trainer("mine", train)]


@hookimpl
def wardbeat_console_pages():
    script = Path(__file__).with_suffix(".js")
    return [
        ConsolePage("/trends", script, "All trends"),
        ConsolePage("/wards/{ward}/trends", script, "Trends", role="clinician"),
        ConsolePage("/admin/trends", script, "Trend settings", role="admin"),
    ]
