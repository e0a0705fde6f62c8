"""The ward view and the bed view, and the routes under them."""

import re
from base64 import b64decode
from dataclasses import replace
from itertools import islice
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from support import wait_for
from support.console import Site, accessibility_faults
from support.pulses import pleth, pressure, pulse_wave
from support.wards import PATIENT_ENGINE, ago, sending, simulated, until_now
from wardbeat.adapters.simulator.rhythms import sinus
from wardbeat.engine.core.kinds import ENGINE_KINDS
from wardbeat.engine.pipeline.profiles import Profile

MARKUP = "<img src=x onerror=alert(1)>"
MISSING_UV = -32768
DARKEST_ROWS = """(canvas, xs) => xs.map((x) => {
    const { data } = canvas.getContext("2d").getImageData(x, 40, 1, canvas.height - 60);
    const ink = (row) => (255 - data[4 * row]) * data[4 * row + 3];
    return [...Array(data.length / 4).keys()].sort((a, b) => ink(b) - ink(a))[0];
})"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    analysis = {**PATIENT_ENGINE, "measurement_interval_s": 10}
    with Site(tmp_path_factory.mktemp("site"), analysis=analysis) as site:
        site.nurse = site.token("clinician")
        yield site


def tile_after(site, ward, waveforms):
    """The tile of the last waveform's patient, once it shows that waveform."""
    site.get(f"/api/wards/{ward}/live", site.nurse)
    site.send(waveforms)
    patient, end_s = waveforms[-1].patient.id, waveforms[-1].channels[0].start.timestamp() + 1

    def tile():
        tiles = site.get(f"/api/wards/{ward}/live", site.nurse)["tiles"]
        return next((t for t in tiles if (t["patient"], t["end_s"]) == (patient, end_s)), None)

    return wait_for(tile)


def test_a_frozen_trace_never_looks_live(site, visit):
    ward = f"Med/Surg {MARKUP}"
    page = visit(f"/wards/{quote(ward, safe='')}", site.nurse)
    tile, trace = page.locator(".tile"), page.locator(".tile canvas")
    with sending(site, ward, MARKUP, MARKUP):
        expect(tile.locator(".rate")).to_have_text(re.compile(r"7[3-7]/min"))
        expect(trace).to_be_visible()
        expect(page.locator("h1, .tile h2, .patient")).to_have_text([ward, MARKUP, MARKUP])
        expect(tile.locator(".words")).to_have_text("No findingGood signal")

        page.context.set_offline(True)
        expect(page.get_by_text("alerts may be missing")).to_be_visible()
        expect(tile).to_contain_text("No connection")
        expect(trace).to_be_hidden()
        expect(page).to_have_title(re.compile("NOT LIVE"))
        page.context.set_offline(False)
        expect(trace).to_be_visible()
        expect(page.get_by_text("alerts may be missing")).to_be_hidden()
    page.errors[:] = [error for error in page.errors if "DISCONNECTED" not in error]
    expect(tile).to_contain_text("No signal since")
    expect(trace).to_be_hidden()
    expect(tile.locator(".rate")).to_have_text("Heart rate –/min")  # noqa: RUF001

    tile.click()
    expect(page.locator(".standing")).to_contain_text("No signal since")
    expect(page.locator(".viewer")).to_contain_class("frozen")
    expect(page.locator("main img")).to_have_count(0)


def test_old_signal_and_a_stream_that_has_ended_are_not_live(site, visit):
    page = visit("/wards/Replay", site.nurse)
    old = simulated(ago(7200), "Replay", "1", "OLD")

    def shows_while_sending():
        site.send(islice(old, 1))
        return "Not live: signal of" in page.locator(".tiles").inner_text()

    wait_for(shows_while_sending)
    page.locator(".tile").click()
    page.get_by_role("button", name="Standby").click()
    page.get_by_label("Reason").fill(MARKUP)
    page.get_by_role("button", name="Start standby").click()
    expect(page.locator(".standing")).to_contain_text("Standby until")
    expect(page.locator(".words")).to_contain_text(MARKUP)
    wait_for(lambda: site.get("/api/wards/Replay/live", site.nurse)["tiles"][0]["ended"])
    page.get_by_role("button", name="End standby").click()
    expect(page.locator(".standing")).to_contain_text("No signal since")


def test_a_stay_holds_nothing_of_the_beds_other_patients(site):
    start = ago(60)
    earlier = list(islice(simulated(start, "4W", "1", "EARLIER", sinus(110)), 30))
    later = list(islice(simulated(start, "4W", "1", "LATER", sinus(60)), 30, 60))
    tiles = [tile_after(site, "4W", waveforms) for waveforms in (earlier, later)]
    span = {"start_s": start.timestamp(), "seconds": 60}
    for tile, waveforms, first, rate in zip(
        tiles, (earlier, later), (0, 7500), (110, 60), strict=True
    ):
        path = f"/api/wards/4W/stays/{tile['anchor']}"
        trace = site.get(f"{path}/signal", site.nurse, **span)["trace"]
        expected_uv = np.full(15000, float(MISSING_UV))
        sent_mv = np.concatenate([each.channels[0].samples for each in waveforms])
        expected_uv[first : first + 7500] = sent_mv * 1000
        assert np.abs(np.frombuffer(b64decode(trace["leads"]["II"]), "<i2") - expected_uv).max() < 2
        rates = site.get(f"{path}/history", site.nurse, **span)["trends"]["heart_rate"]["values"]
        assert rates == pytest.approx([rate] * len(rates), abs=3)
        assert site.call("GET", path.replace("4W", "5E"), site.nurse).status_code == 404


def test_the_paper_and_its_calipers_are_to_scale(site, visit):
    """0 mV and 1 mV by turns, for a second each."""
    waveforms = [
        replace(each, channels=(replace(each.channels[0], samples=np.full(250, at % 2, "f4")),))
        for at, each in enumerate(until_now(20, "Bench", "1", "SQUARE"))
    ]
    tile = tile_after(site, "Bench", waveforms)
    page = visit(f"/wards/Bench/stays/{tile['anchor']}?at={tile['end_s'] - 10}", site.nurse)
    paper = page.get_by_role("img", name="leads: II")
    expect(paper).to_be_visible()
    box = paper.bounding_box()
    rise_x = round(60 + 0.3 * (box["width"] - 60)) + 100
    # A millimetre is four pixels, so the wave is high for 100 and steps by 40, as the pulse does.
    columns = [rise_x - 4, rise_x + 4, rise_x + 96, rise_x + 104, 14, 30]
    before, first, last, after, foot, top = paper.evaluate(DARKEST_ROWS, columns)
    assert [before - first, after - last, foot - top] == [40, 40, 40]

    page.mouse.move(box["x"] + rise_x, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + rise_x + 100, box["y"] + 100)
    page.mouse.up()
    expect(page.locator("output")).to_have_text("1000 ms · 60/min")
    page.get_by_role("slider", name="Second caliper").press("Shift+ArrowLeft")
    expect(page.locator("output")).to_have_text("960 ms · 63/min")


def test_the_timeline_leads_back_to_an_episode(site, visit):
    start = ago(70)
    bigeminy = islice(simulated(start, "6N", "1", "ECTOPY", sinus(76, "N" * 20 + "NV" * 8)), 70)
    tile = tile_after(site, "6N", list(bigeminy))
    page = visit(f"/wards/6N/stays/{tile['anchor']}", site.nurse, size=(800, 1100), scheme="dark")
    paper = page.get_by_role("img", name="leads: II, V1")
    expect(page.get_by_role("img", name="Trend of")).to_have_count(3)
    expect(page.get_by_text("Not measured in this span: Activity, QTc, Risks")).to_be_visible()
    expect(paper).to_be_visible()
    assert accessibility_faults(page) == []

    newest = paper.get_attribute("aria-label")
    mark = page.locator(".track", has_text="Ventricular bigeminy").locator("i").first
    mark.click(force=True, position={"x": 1, "y": 3})
    expect(page.locator(".standing")).to_have_text("Looking back, not live")
    expect(paper).not_to_have_attribute("aria-label", newest)
    from_the_timeline = paper.get_attribute("aria-label")
    page.keyboard.press("l")
    expect(paper).to_have_attribute("aria-label", newest)
    page.get_by_role("row", name="Ventricular bigeminy").last.get_by_role("button").click()
    expect(paper).to_have_attribute("aria-label", from_the_timeline)


def test_every_usual_alert_has_a_rule_that_names_real_settings(site, visit):
    page = visit("/sign-in", site.nurse)
    rules = page.evaluate("import('/static/rules.js').then((m) => m.RULES)")
    assert rules.keys() > {kind.name for kind in ENGINE_KINDS}
    usual = {name for name, choice in Profile.load().plugins.items() if choice.enabled}
    for plugin in site.get("/api/plugins", site.nurse)["plugins"]:
        for kind in plugin["episodes"]:
            rule = rules.get(kind["name"], "")
            assert rule or kind["priority"] == "none" or plugin["name"] not in usual
            assert set(re.findall(r"{(\w+)}", rule)) <= plugin["settings"]["properties"].keys()


def test_pleth_and_pressure_show_under_the_ecg_even_if_they_come_late(site, visit):
    ecg = until_now(25, "Pulses", "1", "P7")
    wave = pulse_wave(np.arange(0.6, 25, 0.8), 25).reshape(25, 125)
    sent = []
    for second, each in enumerate(ecg):
        start = each.channels[0].start
        sent.append(
            replace(each, channels=(*each.channels, pleth(5000 * wave[second], 125, start)))
        )
        sent.append(replace(each, channels=(pressure(70 + 50 * wave[second], 125, start),)))
    tile = tile_after(site, "Pulses", sent[:-1])
    assert tile["trace"]["pulse_waves"] == []
    path = f"/wards/Pulses/stays/{tile['anchor']}"
    span = {"start_s": tile["end_s"] - 25, "seconds": 24}
    waves = site.get(f"/api{path}/signal", site.nurse, **span)["trace"]["pulse_waves"]
    finger, artery = (np.frombuffer(b64decode(each["samples"]), "<f4") for each in waves)
    assert finger == pytest.approx(5000 * wave[:24].ravel(), abs=100)
    assert artery == pytest.approx(70 + 50 * wave[:24].ravel(), abs=1)

    page = visit("/wards/Pulses", site.nurse)
    page.locator(".tile").click()
    paper = page.locator(".sheet canvas")
    expect(paper).to_have_attribute("aria-label", re.compile("pulse: Pleth, ART$"))
    live = paper.get_attribute("aria-label")
    page.get_by_role("button", name="← Earlier", exact=True).click()
    expect(paper).not_to_have_attribute("aria-label", live)
    expect(paper).to_have_attribute("aria-label", re.compile("pulse: Pleth, ART$"))
