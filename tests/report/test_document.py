"""Reports of results that are made by hand, so that every figure is known."""

import re
import unicodedata
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from support.reports import pages, text_of
from wardbeat.adapters.recordings import open_recording
from wardbeat.adapters.report import make_report
from wardbeat.engine import (
    Beat,
    Episode,
    EpisodeKind,
    Measurement,
    MeasurementKind,
    Profile,
    RaisedAlert,
    RecordingSubject,
    Results,
)
from wardbeat.plugins.common import kinds

RATE_HZ = 50
POINTS_PER_MM = 72 / 25.4


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Two hours of a square wave: 1.5 mV for the first fifth of each second."""
    header = tmp_path_factory.mktemp("report") / "square.hea"
    np.tile(np.repeat([300, 0], [10, 40]), 7200).astype("<i2").tofile(header.with_suffix(".dat"))
    header.write_text(f"square 1 {RATE_HZ} 360000\nsquare.dat 16 200/mV 16 0 0 0 0 II\n")
    return open_recording(header)


def episode(kind, start_s, end_s, **details):
    return Episode(kind, "plugin", start_s, start_s, end_s, details)


def beats(from_s, to_s, rr_s, **fields):
    return [Beat(time_s, "N", rr_s, **fields) for time_s in np.arange(from_s, to_s, rr_s)]


def report(recording, results, profile=None, **options):
    return pages(make_report(recording, results, profile or Profile.load(), **options))


def test_figures_of_the_whole_and_of_each_hour_by_the_clock(recording):
    results = Results(
        7200,
        beats(0, 1800, 1.0) + beats(1800, 2520, 0.25, reliable=False) + beats(2520, 7200, 0.5),
        [
            episode(kinds.NOISE, 1800, 2400),
            episode(kinds.LEAD_OFF, 2300, 2520),
            episode(kinds.ATRIAL_FIBRILLATION, 2000, 4140),
            episode(kinds.PAUSE, 6000, 6003),
        ],
    )
    results.beats[5] = replace(results.beats[5], label="V")
    # The clocks go forward at 02:00.
    start = datetime(2024, 3, 31, 1, 30, tzinfo=ZoneInfo("Europe/Berlin"))
    first, *rest = map(text_of, report(replace(recording, start=start), results))
    assert "Duration 2 h 2:00:00 Analysable time 90% 1 h 48 min" in first
    assert re.search("Lowest heart rate 60/.*Mean heart rate 103/.*Highest heart rate 120/", first)
    assert "AF burden 25%" in first
    assert "14040 14039 (>99.9%) 0 1 (<0.1%) 0 0" in first
    everything = " ".join([first, *rest])
    assert "01:30 100% 1800 60 60 60 1 0 0 0 0 0 0 0%" in everything
    assert "03:00 80% 8640 120 120 120 0 0 0 0 0 0 0 56.2%" in everything
    assert "04:00 100% 3600 120 120 120 0 0 0 0 0 0 1 0%" in everything
    assert re.search(r"Noisy stretches.*Noisy signal \(1\) .* 1 03:00:00 10 min", everything)


def test_a_strip_is_vector_and_true_to_its_scale(recording):
    [page, *_] = report(recording, Results(7))
    assert not page.images
    drawing = page.get_contents().get_data().decode("latin-1")
    lines = re.findall(r"[\d.]+ [\d.]+ m\s(?:[\d.]+ [\d.]+ l\s)+", drawing)
    curves_mm = [
        np.array(re.findall(r"[\d.]+", line), float).reshape(-1, 2) / POINTS_PER_MM
        for line in lines
    ]
    pulse, trace = next(pair for pair in pairwise(curves_mm) if len(pair[1]) == 7 * RATE_HZ + 1)
    rises = trace[1:, 0][np.diff(trace[:, 1]) > 1]
    assert np.diff(rises) == pytest.approx([25] * 5, abs=0.01)
    assert (np.ptp(trace[:, 1]), np.ptp(pulse[:, 1])) == pytest.approx((15, 10), abs=0.01)
    uprights = {a[0] for a, b in (line for line in curves_mm if len(line) == 2) if a[0] == b[0]}
    assert set(range(186)) <= {round(x, 2) for x in uprights}


def test_thousands_of_episodes_are_all_listed_and_the_gravest_comes_first(recording):
    couplets = [episode(kinds.VENTRICULAR_COUPLET, 3 * n, 3 * n + 0.4) for n in range(2000)]
    asystole = episode(kinds.ASYSTOLE, 7190, 7200)
    results = Results(7200, [], [*couplets, asystole], [RaisedAlert(asystole, "high", 7194)])
    first, *rest = map(text_of, report(recording, results))
    assert "Longest at Asystole ▲ High 1 10 s 10 s 1:59:50 Ventricular couplet 2000 " in first
    assert "Asystole · 10 s · ▲ High priority" in first
    assert f"of {len(rest) + 1} " in first
    listed = re.findall(r"(\d+) \d:\d\d:\d\d 0\.4 s", " ".join(rest))
    assert listed == [str(number) for number in range(1, 2001)]


def test_the_strip_of_couplets_shows_a_typical_one(recording):
    lengths_s = enumerate([0.4, 1.8, 0.5], 1)
    couplets = [episode(kinds.VENTRICULAR_COUPLET, 20 * n, 20 * n + s) for n, s in lengths_s]
    first = report(recording, Results(100, [], couplets))[0]
    assert "Ventricular couplet · 0.5 s, no. 3 of 3" in text_of(first)


def test_kinds_of_any_plugin_appear_by_their_titles(recording):
    odd = EpisodeKind("odd", "Odd <b>wave</b> & more", "low")
    depth = MeasurementKind("depth", "Wave depth", "mV")
    many = {f"detail_{n}": "word " * 100 for n in range(30)}
    results = Results(
        300,
        episodes=[episode(odd, 10, 12, reason="too flat", sure=True, **many)],
        measurements=[Measurement(depth, "p", t - 60, t, -t / 100) for t in range(60, 301, 60)],
    )
    text = text_of(*report(recording, results))
    assert text.count(odd.title) == 4  # The finding, its strip, its lane and its list.
    assert "Wave depth (mV)" in text
    assert "Wave depth mV 5 -3 -1.8 -0.6" in text
    assert "too flat yes" in text


def test_what_was_not_looked_for_is_not_reported_as_absent(recording):
    results = Results(20, [replace(beat, label="Q") for beat in beats(0, 20, 1.0)])
    first = text_of(report(recording, results, Profile.load().only("beat"))[0])
    assert "Analysable time \N{EN DASH} not assessed" in first
    assert "20 0 not assessed not assessed not assessed 20 (100%)" in first
    assert re.search("Not looked for.*Ventricular fibrillation", first)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("ŁŐșţěğıþßħ Ωμέγα Щїґђ Փորձ ტესტი", None),
        (unicodedata.normalize("NFD", "Žluťý Йё"), "Žluťý Йё"),
        ("Ю\N{COMBINING ACUTE ACCENT}ж", None),
        ("ტესტი".upper(), "ტესტი"),
        ("<img src='x'/> &amp; (\\", None),
        ("A\0\N{RIGHT-TO-LEFT OVERRIDE}\n试 \udcff", "A [U+8BD5] [U+DCFF]"),
    ],
    ids=["scripts", "decomposed", "no composed form", "capitals", "markup", "no glyph"],
)
def test_a_name_stays_text(recording, name, shown):
    first = report(replace(recording, subject=RecordingSubject(name)), Results(1))[0]
    assert f"Patient {shown or name} File" in text_of(first)


def test_a_name_that_was_typed_does_not_hide_the_one_in_the_file(recording):
    [first, *_] = report(
        replace(recording, subject=RecordingSubject("One")), Results(1), patient="Other"
    )
    assert "Patient Other In the file One" in text_of(first)


@settings(max_examples=8, phases=[Phase.generate])
@example("\N{PER TEN THOUSAND SIGN}试", 500, 0.0, 1.0)
@given(st.text(max_size=20), st.integers(1, 500), st.floats(-1e12, 1e12), st.floats(0.1, 200))
def test_any_text_and_any_value_can_be_set(recording, text, times, value, duration_s):
    text *= times
    kind = MeasurementKind("any", text, text)
    results = Results(
        duration_s + 63,
        episodes=[episode(EpisodeKind("any", text), 0, duration_s, **{f"_{text}": text})],
        measurements=[Measurement(kind, "p", t, t + 1, value) for t in range(3)],
    )
    named = replace(recording, subject=RecordingSubject(text, text, text), warnings=[text])
    assert "Made on" in text_of(report(named, results, patient=text)[-1])
