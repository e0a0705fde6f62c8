"""What shares a batch must not change what is found, to the last bit."""

from itertools import islice

from support import shared
from support.levels import GRAVE, MILD, START, Levels, channel, waveforms
from support.rig import Rig
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import FINAL_BEATS, Analysis, Detector, Host, Location, Profile, Waveform

SECONDS = 70
RECORDS = [("mitdb/203", None), ("mitdb/208", "MLII"), ("mitdb/119", "MLII"), ("cudb/cu03", None)]


def test_real_signal_gives_the_same_bits_alone_in_blocks_and_among_other_beds(tmp_path):
    seen = {}

    class Witness(Detector):
        name = "witness"
        needs = (FINAL_BEATS,)

        def process(self, step):
            # A stream is known by its first second.
            self.key = getattr(self, "key", step.ecg().tobytes())
            products = {name: repr(value) for name, value in step._products.items()}
            chances = [beat.probabilities for beat in step[FINAL_BEATS].new]
            seen.setdefault(self.key, []).append((products, chances))

    enabled = [name for name, choice in Profile.load().plugins.items() if choice.enabled]
    detectors = [*(Host().detectors[name] for name in enabled), Witness]
    streams = [
        list(islice(open_recording(shared("data", name), lead=lead).chunks(1, START), SECONDS))
        for name, lead in RECORDS
    ]

    def in_pieces(piece_s):
        for stream in streams:
            analysis = Analysis(detectors=detectors)
            for at in range(0, SECONDS, piece_s):
                analysis.feed([each for second in stream[at : at + piece_s] for each in second])
        return {key: seen.pop(key) for key in list(seen)}

    alone = in_pieces(1)
    assert [len(steps) for steps in alone.values()] == [SECONDS] * len(RECORDS)
    assert in_pieces(29) == alone
    rig = Rig(tmp_path, detectors)
    for second in zip(*streams, strict=True):
        rig.journal(*(Waveform(c, Location("4W", None, str(n))) for n, c in enumerate(second)))
    rig.wait(0.1)
    rig.store.close()
    assert seen == alone


def test_a_batch_that_one_bed_spoils_fails_that_bed_alone(tmp_path):
    class Fragile(Levels):
        @classmethod
        def prepare(cls, batch):
            if any(step.ecg()[0, 0] == 9 for _, step in batch):
                raise ValueError

        def process(self, step):
            self.prepare([(self, step)])
            super().process(step)

    rig = Rig(tmp_path, [Fragile])
    for pair in zip(waveforms("0090"), waveforms("0220", bed="2", patient="P2"), strict=True):
        rig.send(*pair)
    rig.store.close()
    assert rig.patients("plugin_failed") == ["P1"]
    assert (rig.patients("grave"), rig.spans("grave")) == (["P2"], [(1, 3)])


def doubting(kind, until_s):
    class Doubter(Detector):
        name = "doubter"

        def process(self, step):
            if 1 <= step.start_s < until_s:
                step.doubt(kind.name, "looks normal")

    return Doubter


def alerts(levels, doubter):
    analysis = Analysis(detectors=[Levels, doubter])
    analysis.feed([channel(levels)])
    results = analysis.finish()
    assert results.episodes
    return [(alert.episode.kind.name, alert.time_s) for alert in results.alerts]


def test_doubt_holds_a_minor_alert_back_for_as_long_as_it_lasts():
    assert alerts("0111110", doubting(MILD, 4)) == [("mild", 5)]
    assert alerts("0110000", doubting(MILD, 4)) == []


def test_doubt_never_touches_a_grave_alert_or_one_that_is_raised():
    assert alerts("0222220", doubting(GRAVE, 9)) == [("grave", 2)]
    assert alerts("1111110", doubting(MILD, 9)) == [("mild", 1)]
