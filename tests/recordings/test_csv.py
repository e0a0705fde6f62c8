import csv
import io
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from support.recordings import START, assert_same, read, real_ecg, write_csv
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import WardbeatError

BEFORE_MIDNIGHT = datetime(2024, 5, 1, 23, 59, 58, tzinfo=UTC)


def at(seconds):
    return BEFORE_MIDNIGHT + timedelta(seconds=seconds)


TIMES = {
    "time": lambda s: f"{s:.3f}",
    "Time (s)": lambda s: f"{s + 100:.6f}",
    "time_ms": lambda s: f"{s * 1000:.0f}",
    "Zeit [ms]": lambda s: f"{s * 1000:.2f}",
    "t": lambda s: f"{s * 1e6:.0f}",
    "unix_time": lambda s: f"{at(s).timestamp():.3f}",
    "timestamp [ns]": lambda s: f"{at(s).timestamp() * 1e9:.0f}",
    "timestamp": lambda s: at(s).isoformat(),
    "when": lambda s: at(s).strftime("%Y/%m/%d %H:%M:%S.%f")[:-3],
    "Date and time": lambda s: at(s).strftime("%d/%m/%Y %I:%M:%S.%f %p"),
    "clock": lambda s: at(s).strftime("%H:%M:%S.%f"),
    "Elapsed time": lambda s: f"{int(s // 60)}:{s % 60:06.3f}",
}
UNITS = {"{} (mV)": 1, "{} [\N{MICRO SIGN}V]": 1000, "{}_uV": 1000, "{}/V": 0.001, "{} in mV": 1}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("csv") / "a.csv"


def save(path, heading, rows):
    path.write_text("\n".join([*heading, *rows, ""]), "utf-8")
    return path


@settings(max_examples=40, phases=[Phase.generate])
@given(
    delimiter=st.sampled_from(",;\t|"),
    decimal_mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Holter export, 2 May 2024"], []], [["# bed", "12"]]]),
    time=st.sampled_from([None, *TIMES]),
    unit=st.sampled_from(list(UNITS)),
    case=st.sampled_from([str, str.lower, str.title]),
    leads=st.integers(1, 2),
    rate_hz=st.sampled_from([128, 250, 360, 500]),
    missing=st.sampled_from(["", "NaN", "NA", "#N/A", "null"]),
    holes=st.sets(st.integers(1, 1498), max_size=4),
    empty_rows=st.sets(st.integers(0, 1500), max_size=3),
)
def test_however_it_is_saved_it_reads_the_same(
    path, delimiter, decimal_mark, encoding, newline, quoting, title, time, unit, case, leads,
    rate_hz, missing, holes, empty_rows,
):  # fmt: skip
    # In title case the micro sign becomes a Greek capital, which neither code page can write.
    assume(not (encoding.startswith("cp") and "\N{GREEK CAPITAL LETTER MU}" in case(unit)))
    ecg = real_ecg()[:leads, :1500].copy()
    ecg[0, list(holes)] = np.nan
    rows = [
        [
            *([TIMES[time](n / rate_hz)] if time else []),
            *(missing if np.isnan(v) else f"{v * UNITS[unit]:.6g}" for v in values),
        ]
        for n, values in enumerate(ecg.T)
    ]
    rows = [[cell.replace(".", decimal_mark) for cell in row] for row in rows]
    for n in empty_rows:
        rows.insert(n, [])
    heading = [*([time] if time else []), *(unit.format(lead) for lead in ["II", "V1"][:leads])]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting)
    writer.writerows([*title, [case(cell) for cell in heading], *rows])
    path.write_bytes(text.getvalue().encode(encoding))

    recording, samples = read(path, fs=None if time else rate_hz)
    assert recording.rate_hz == rate_hz
    assert list(samples) == ["II", "V1"][:leads]
    assert_same(list(samples.values()), ecg)


@settings(max_examples=20, phases=[Phase.generate])
@given(
    time=st.sampled_from(list(TIMES)),
    gaps=st.lists(st.tuples(st.integers(5, 3000), st.integers(1, 400)), min_size=1, max_size=4),
)
def test_rows_that_are_left_out_become_missing_samples(path, time, gaps):
    ecg = real_ecg()[0].copy()
    for first, length in gaps:
        ecg[first : first + length] = np.nan
    rows = [f"{TIMES[time](n / 360)},{v}" for n, v in enumerate(ecg) if not np.isnan(v)]
    recording, samples = read(save(path, [f"{time},II (mV)"], rows))
    assert_same(samples["II"], ecg)
    assert "Gaps in the time column" in recording.warnings[-1]


@settings(max_examples=100)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 400),
            st.integers(0, 20),
            st.text('0123456789,;.:-e"\t\n #xinf\0', max_size=12),
        ),
        min_size=1,
        max_size=4,
    ),
    fs=st.sampled_from([None, 360]),
)
def test_damage_gives_signal_or_an_explanation_and_never_a_crash(path, edits, fs):
    text = write_csv(path, real_ecg()[0, :60]).read_text()
    for place, length, junk in edits:
        text = text[:place] + junk + text[place + length :]
    path.write_text(text)
    with suppress(WardbeatError):
        first_piece = next(open_recording(path, fs=fs).chunks(1, START))
        assert not np.isinf(first_piece[0].samples).any()


@pytest.mark.parametrize(
    ("preamble", "mark"),
    [
        (
            'Recorded Date,2024-05-01 14:00:00 +0200\nDevice,"Watch6,2"\nSoftware Version,2\n'
            "Sample Rate,512.5 hertz\n\n\nLead,Lead I\nUnit,\N{MICRO SIGN}V\n",
            ".",
        ),
        (
            "Aufzeichnungsdatum,2024-05-01 14:00:00 +0200\nSoftwareversion,2\n"
            'Messrate,"512,5 Hertz"\n\nAbleitung,Ableitung I\nEinheit,\N{MICRO SIGN}V\n',
            ",",
        ),
    ],
)
def test_an_apple_watch_export(path, preamble, mark):
    ecg = real_ecg()[0] + 0.000123
    rows = [f"{value * 1000:.3f}".replace(".", mark) for value in ecg]
    recording, samples = read(save(path, [preamble], rows))
    assert (recording.rate_hz, recording.start, recording.warnings) == (512.5, START, [])
    assert_same(samples["I"], ecg)


@pytest.mark.parametrize("row", [",{:.3f}", "673,{:.0f}"])
def test_an_apple_watch_export_with_swapped_columns_is_refused(path, row):
    preamble = "512 hertz,Sample Rate\n\nLead I,Lead\n\N{MICRO SIGN}V,Unit\n"
    with pytest.raises(WardbeatError, match="columns are swapped"):
        read(save(path, [preamble], [row.format(1000 * mv) for mv in real_ecg()[0]]))


def test_a_dash_in_a_row_of_units_is_no_unit(path):
    rows = [f"{n / 360:.4f},{a},{b}" for n, (a, b) in enumerate(real_ecg().T)]
    recording, samples = read(save(path, ["time,II (mV),V1 (mV)", "s,-,-"], rows))
    assert (recording.leads, recording.warnings) == (["II", "V1"], [])
    assert_same(samples["V1"], real_ecg()[1])


def test_a_preamble_may_name_the_patient(path):
    preamble = 'Name,"Ærø, Åse"\nDate of Birth,"2 May 1951"\nSample Rate,360 hertz\nUnit,mV\n'
    recording, _ = read(save(path, [preamble], [f"{mv}" for mv in real_ecg()[0]]))
    assert (recording.subject, recording.patient) == (("Ærø, Åse", None, "2 May 1951"), None)


@pytest.mark.parametrize(
    ("heading", "row", "options"),
    [
        ([], "{mv}", {"fs": 360, "units": "mV"}),
        ([], "{s:.4f},{mv}", {"units": "mV"}),
        ([], "{n},{mv}", {"fs": 360, "units": "mV"}),
        ([], "  {s:.6e}   {mv:.6e}", {"units": "mV"}),
        (["value"], "{uv}", {"fs": 360, "units": "uV"}),
        (["mV"], "{mv}", {"fs": 360}),
        ([",0"], "{n},{mv}", {"fs": 360, "units": "mV"}),
        ([",ecg_mv"], "{n},{mv}", {"fs": 360}),
        (["'sample #','MLII'"], "{n},{mv}", {"fs": 360, "units": "mV"}),
        (["'Elapsed time','MLII'", "'hh:mm:ss.mmm','mV'"], "'0:{s:06.3f}',{mv}", {}),
        (["time,ECG (mV)", ",-"], "1 May 2024 12:00:{s:06.3f},{mv}", {}),
        (["n,ECG", "-,uV"], "{n},{uv}", {"fs": 360}),
        (["time,ECG", "s,uV"], "{s:.4f},{uv}", {}),
        (["# fs = 360 Hz", "# units: uV", "ecg"], "{uv}", {}),
        (["sep=;", "id;time;ECG (mV);note;"], "P7;{s:.4f};{mv};;", {}),
        (["ECG (mV),time (s),SpO2 (%),HR"], "{mv},{s:.4f},97,no reading", {}),
        (["time (s)  ECG (mV)"], "{s:.4f} {mv}", {}),
        (["time,ECG (mV)"], "{n},{mv}", {"fs": 360}),
        (["ECG (uV)"], '"{uv:,}"', {"fs": 360}),
    ],
)
def test_other_shapes_of_table(path, heading, row, options):
    ecg = real_ecg()[0]
    rows = [row.format(n=n, s=n / 360, mv=mv, uv=round(mv * 1000)) for n, mv in enumerate(ecg)]
    recording, samples = read(save(path, heading, rows), **options)
    assert recording.rate_hz == 360
    assert_same(list(samples.values()), [ecg])


@pytest.mark.parametrize("grouping", [".", " ", "\N{NO-BREAK SPACE}", "'"])
def test_grouped_thousands_beside_a_decimal_comma(path, grouping):
    ecg = real_ecg()[0]
    spelling = str.maketrans({",": grouping, ".": ","})
    rows = [f"{n / 0.36:,.1f};{mv * 1000:,.0f}".translate(spelling) for n, mv in enumerate(ecg)]
    recording, samples = read(save(path, ["time_ms;II (uV)"], rows))
    assert recording.rate_hz == 360
    assert_same(samples["II"], ecg)


def test_times_in_whole_seconds_still_give_the_rate(path):
    ecg = real_ecg(70)[0]
    rows = [f"{at(0.4 + n / 360):%Y-%m-%d %H:%M:%S},{mv}" for n, mv in enumerate(ecg)]
    recording, samples = read(save(path, ["time,II (mV)"], rows), zone=UTC)
    assert (recording.rate_hz, recording.start) == (360, BEFORE_MIDNIGHT)
    assert_same(samples["II"], ecg)


def test_jitter_in_the_times_makes_no_gaps(path):
    ecg = real_ecg(60)[0]
    times = np.arange(len(ecg)) / 360 + np.random.default_rng(0).uniform(0, 0.004, len(ecg))
    rows = [f"{time:.6f},{mv}" for time, mv in zip(times, ecg, strict=True)]
    recording, samples = read(save(path, ["time,II (mV)"], rows))
    assert recording.rate_hz == 360
    assert_same(samples["II"], ecg)


def test_a_long_run_of_empty_rows_is_missing_signal(path):
    ecg = real_ecg()[0].copy()
    ecg[1000:1500] = np.nan
    rows = ["" if np.isnan(mv) else str(mv) for mv in ecg]
    recording, samples = read(save(path, ["II (mV)"], rows), fs=360)
    assert_same(samples["II"], ecg)
    assert "read as missing samples" in recording.warnings[0]


@pytest.mark.parametrize(
    ("heading", "row", "missing"),
    [
        ("II (mV)", "{mv}", "nan"),
        ("II (mV)", "{mv}", '""'),
        ("II (mV),V1 (mV)", "{mv},{mv}", ""),
        ("time,II (mV)", "{s},{mv}", ""),
        (",II (mV)", "{n},{mv}", ""),
        ("II (mV),Pleth", "{mv},0.5", ""),
    ],
)
def test_a_long_opening_of_missing_samples_keeps_its_length(path, heading, row, missing):
    ecg = np.r_[np.full(1500, np.nan), real_ecg()[0]]
    cells = [missing if np.isnan(mv) else mv for mv in ecg]
    rows = [row.format(n=n, s=n / 360, mv=mv) for n, mv in enumerate(cells)]
    assert_same(read(save(path, [heading], rows), fs=360)[1]["II"], ecg)


def test_a_footer_a_comment_and_a_repeated_heading_are_no_samples(path):
    heading, *rows = write_csv(path, real_ecg()[0]).read_text().splitlines()
    rows[2000:2000] = [heading, "# cable checked"]
    recording, samples = read(save(path, [heading], [*rows, "", "Total,3600"]))
    assert_same(samples["II"], real_ecg()[0])
    assert "line 3605" in recording.warnings[0]


def test_millivolts_with_no_unit_are_read_with_a_warning(path):
    recording, samples = read(save(path, ["ecg"], map(str, real_ecg()[0])), fs=360)
    assert_same(samples["ECG"], real_ecg()[0])
    assert "read as mV" in recording.warnings[0]


def test_a_rate_that_contradicts_the_times_is_used_with_a_warning(path):
    recording = open_recording(write_csv(path, real_ecg()[0]), fs=250)
    assert recording.rate_hz == 250
    assert "gives 360 Hz" in recording.warnings[0]


@pytest.mark.parametrize(
    ("heading", "row", "cause"),
    [
        ("II (mV)", "{mv}", "--fs"),
        ("time,II", "{s},{uv}", "no unit.*--units"),
        ("time,II (counts)", "{s},{uv}", "no unit of voltage.*--units"),
        ("time,II (mV)", "{n},{mv}", "millisecond or a count.*--fs"),
        ("time (s),II (mV)", "-{s},{mv}", "time goes back in line 3"),
        ("time (s),II (mV)", "{uv}", "no column of samples|time goes back"),
        ("time (ms),II (mV)", "{s},{mv}", "sampled at 360000 Hz"),
        ("time,a,b", "{s},{mv},{mv}", "--lead: a, b"),
        ("time,Pleth (mV)", "{s},{mv}", "No signal is labelled as ECG"),
        ("name,ward", "a,b", "No samples"),
    ],
)
def test_what_is_ambiguous_is_refused_with_a_cure(path, heading, row, cause):
    ecg = real_ecg()[0]
    rows = [row.format(n=n, s=n / 360, mv=mv, uv=round(mv * 1000)) for n, mv in enumerate(ecg)]
    with pytest.raises(WardbeatError, match=cause):
        open_recording(save(path, [heading], rows))


@pytest.mark.parametrize("line", [2, 3, 700, 3000])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("{s},high", "has 'high' in column II"),
        ("#DIV/0!,0.1", "has '#DIV/0!' in column time"),
        ("{s},0.1,0.2", "has 3 cells"),
    ],
)
def test_a_bad_line_is_named(path, line, row, cause):
    lines = write_csv(path, real_ecg()[0]).read_text().splitlines()
    lines[line - 1] = row.format(s=(line - 2) / 360)
    with pytest.raises(WardbeatError, match=f"Line {line} {cause}"):
        open_recording(save(path, [], lines))


@pytest.mark.parametrize("line", [2, 3, 700, 3000])
def test_text_among_samples_is_never_taken_for_a_heading(path, line):
    lines = ["II (uV)", *(str(round(mv * 1000)) for mv in real_ecg()[0])]
    lines[line - 1] = "ERR"
    with pytest.raises(WardbeatError, match=f"Line {line} has 'ERR'|no unit"):
        open_recording(save(path, [], lines), fs=360)


def test_an_open_quotation_mark_swallows_no_samples(path):
    lines = [f"{mv}," for mv in real_ecg()[0]]
    lines[2000] += '"dizzy'
    with pytest.raises(WardbeatError, match="quotation mark in line 2002"):
        open_recording(save(path, ["II (mV),note"], lines), fs=360)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ",")])
def test_a_long_file_keeps_its_time_through_tidy_and_untidy_stretches(path, delimiter, mark):
    ecg = real_ecg(180)[0].copy()
    ecg[19_990:20_500] = ecg[45_000] = np.nan
    rows = [f"{n / 360:.3f}{delimiter}{mv}".replace(".", mark) for n, mv in enumerate(ecg)]
    rows[45_000] = rows[45_000].replace("nan", "")
    del rows[19_990:20_500]
    assert_same(read(save(path, [f"time{delimiter}II (mV)"], rows))[1]["II"], ecg)


@pytest.mark.parametrize(
    "times", [(1, 5.008, 8), (0, 60, 120), (0, 1e-320, 2e-320), (0, 1e308, 1.7e308)]
)
def test_a_few_rows_at_an_absurd_rate_are_refused(path, times):
    rows = [f"{time},{mv}" for time, mv in zip(times, (0.1, 0.9, -0.2), strict=True)]
    with pytest.raises(WardbeatError, match=r"sampled at|Line 3 has an impossible time"):
        open_recording(save(path, ["time (s),II (mV)"], rows))


def test_a_change_of_rate_is_refused(path):
    times = np.r_[np.arange(1800) / 360, 5 + np.arange(1800) / 180]
    rows = [f"{time},{mv}" for time, mv in zip(times, real_ecg()[0], strict=True)]
    with pytest.raises(WardbeatError, match="rate changes about 5 s in"):
        open_recording(save(path, ["time,II (mV)"], rows))
