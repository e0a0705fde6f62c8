from collections import Counter

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from support import shared
from support.cli import attempt, listing
from support.strips import NO_ECG, analyse, reasons, restarted, spans
from support.waveforms import alerts_s, at_rate, episodes, noise, recorded, sinus, standstill
from wardbeat.adapters.evaluation.folder import Record
from wardbeat.adapters.evaluation.reference import Reference, read_reference
from wardbeat.adapters.evaluation.tasks import multi_lead
from wardbeat.engine import ATRIAL_RHYTHM, AtrialRhythm, Detector, Results, Span
from wardbeat.models.multi_lead import Rhythm, classify_window, rhythm_of_beats
from wardbeat.plugins.common.kinds import ATRIAL_FIBRILLATION

AF = "atrial_fibrillation"


def rhythms(ecg, *arguments, **options):
    return spans(analyse("multi_lead", ecg, *arguments, **options), "multi_lead_")


class FalseAf(Detector):
    name = "af"
    kinds = (ATRIAL_FIBRILLATION,)
    provides = (ATRIAL_RHYTHM,)

    def process(self, step):
        step[ATRIAL_RHYTHM] = AtrialRhythm(0.0 if step.end_s >= 10 else None)
        if step.end_s >= 10:
            step.begin(ATRIAL_FIBRILLATION, 0)


def test_floor_on_real_records():
    confusion = Counter()
    for name in ("106", "119", "203"):
        results = analyse("multi_lead", recorded(f"mitdb/{name}", 0, 120))
        reference = read_reference(Record(shared("data", "mitdb"), name))
        confusion += multi_lead.compare(reference, results)
    summary = multi_lead.summarise([confusion])
    assert all(summary["classes"][name]["count"] for name in ("sinus", "af", "bigeminy", "pvc"))
    assert summary["weighted_f1"] >= 0.88


@pytest.mark.parametrize("detector_odds", [1, 20])
def test_real_vt_is_vt(detector_odds):
    ecg = recorded("vfdb/611", 1300, 1315)
    assert rhythms(ecg, detector_odds=detector_odds)[-1][::2] == ("vt", 15)


@pytest.mark.parametrize(("chance", "kind"), [(0.9, "sinus"), (0.99, "vt")])
def test_the_network_alone_must_be_sure_of_vt(monkeypatch, chance, kind):
    answer = np.array([1 - chance, 0, chance, 0, 0, 0])
    monkeypatch.setattr("wardbeat.plugins.multi_lead.classify_window", lambda ecg: answer)
    assert rhythms(sinus(5), detector_odds=1) == [(kind, 0, 5)]


@pytest.mark.parametrize("rows", [[0], [1, 0], [0, 1] * 6])
def test_any_number_of_leads_in_either_polarity_and_at_any_rate(rows):
    assert rhythms(-at_rate(sinus(12)[rows], 500), 500, detector_odds=1) == [("sinus", 0, 10)]


def test_one_clean_lead_outweighs_a_noisy_one():
    ecg = sinus(5)[[0, 0]] + noise("em", 5, 1) * [[0], [1]]
    assert classify_window(ecg[1:]).argmax() == Rhythm.NOISE
    assert classify_window(ecg).argmax() == Rhythm.SINUS


@pytest.mark.parametrize(
    ("signal", "kind"), [("flat", "unavailable"), ("missing", "unavailable"), ("hiss", "noise")]
)
def test_what_is_no_ecg_gets_a_reason(signal, kind):
    results = analyse("multi_lead", NO_ECG[signal])
    assert spans(results, "multi_lead_") == [(kind, 0, 10)]
    assert reasons(results)


def test_two_seconds_are_too_short():
    assert "shorter" in reasons(analyse("multi_lead", sinus(2)))["multi_lead_unavailable"]


def test_a_standstill_is_no_rhythm():
    assert rhythms(standstill(sinus(20), 10)) == [("sinus", 0, 10), ("unavailable", 10, 20)]


def test_state_survives_a_pickle_and_does_not_grow():
    sizes, ecg = [], recorded("mitdb/119", 0, 60)
    assert rhythms(ecg, replacing=[restarted("multi_lead", sizes)]) == rhythms(ecg)
    assert max(sizes[40:]) < 1.2 * max(sizes[20:40])


def test_a_second_opinion_is_off_by_default_and_holds_a_false_alert_for_a_while():
    options = {"beside": ["af"], "replacing": [FalseAf]}
    assert alerts_s(analyse("multi_lead", sinus(12), **options), AF) == [10]
    results = analyse("multi_lead", sinus(35), second_opinion=True, longest_hold_s=20, **options)
    assert alerts_s(results, AF) == [30]
    assert "sinus" in episodes(results, AF)[0].details["doubt"]


@pytest.mark.parametrize(
    ("plugin", "kind", "excerpt"),
    [
        ("af", AF, ("mitdb/203", 0, 50)),
        ("pvc", "ventricular_bigeminy", ("mitdb/119", 0, 60)),
        ("vf_vt", "ventricular_fibrillation", ("cudb/cu01", 200, 230)),
    ],
)
def test_a_second_opinion_does_not_delay_a_true_alert(plugin, kind, excerpt):
    alone, checked = (
        alerts_s(
            analyse("multi_lead", recorded(*excerpt), beside=[plugin], second_opinion=on), kind
        )
        for on in (False, True)
    )
    assert alone
    assert checked == alone


@given(st.text("NV", min_size=1, max_size=6))
def test_scoring_labels_slow_beats_as_training_does(labels):
    times_s = 0.5 + 0.7 * np.arange(len(labels))
    rhythm = rhythm_of_beats(times_s.tolist(), [label == "V" for label in labels], False)
    confusion = multi_lead.compare(Reference(times_s, np.array(list(labels))), Results(5))
    assert confusion == {(rhythm.name.lower(), "none"): 1}


def test_scoring_leaves_out_other_rhythms_and_changes():
    marks = {"AFIB": [Span(0, 7)], "N": [Span(7, 15)], "VT": [Span(15, 20)], "VF": [Span(20, 25)]}
    confusion = multi_lead.compare(Reference(rhythms=marks), Results(30), [Span(25, 30)])
    assert [true for true, _ in confusion.elements()] == ["af", "sinus", "vt", "noise"]


def test_f1_at_the_papers_mix_weighs_each_class_as_the_paper_does():
    summary = multi_lead.summarise([Counter({("sinus", "sinus"): 9, ("sinus", "vt"): 1})])
    assert summary["weighted_f1"] == pytest.approx(18 / 19)
    summary = multi_lead.summarise(
        [Counter({("sinus", "sinus"): 9, ("sinus", "vt"): 1, ("vt", "vt"): 10})]
    )
    assert summary["at_papers_mix"]["f1"]["vt"] == pytest.approx(2 * 249 / (2 * 249 + 400))


def test_analyze_and_evaluate_on_a_folder(tmp_path):
    source, place = str(shared("data", "mitdb", "112")), {"write_dir": str(tmp_path)}
    record, marks = wfdb.rdrecord(source, sampto=3600), wfdb.rdann(source, "atr", sampto=3599)
    for name in ("marked", "bare"):
        wfdb.wrsamp(name, 360, record.units, record.sig_name, record.p_signal, **place)
    wfdb.wrann("marked", "atr", marks.sample, marks.symbol, aux_note=marks.aux_note, **place)
    found = listing("analyze", tmp_path / "bare.hea", "--enable", "multi_lead")["episodes"]
    assert [episode["kind"] for episode in found] == ["multi_lead_sinus"]
    done = attempt("evaluate", tmp_path, "--task", "multi_lead", "--lead", "MLII")
    assert done.status == 1
    assert "Windows scored: 2.\nWeighted F1: 1.000" in done.out
    assert "record bare" in done.err
