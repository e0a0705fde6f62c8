"""The manual agrees with the code, and with itself."""

import re
import runpy
from collections import Counter
from importlib import import_module

import pytest

from support import ROOT
from support.beats import channels, simulated
from wardbeat import engine
from wardbeat.adapters.simulator.patient import Scene
from wardbeat.adapters.simulator.rhythms import sinus
from wardbeat.engine import testing
from wardbeat.engine.sdk import hooks

DOCS = ROOT / "docs"


def headings(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    return re.findall(r"^#+ (.+)", prose, re.MULTILINE)


def anchors(page):
    counts = Counter(re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings(page))
    return {f"{name}-{n}" if n else name for name, count in counts.items() for n in range(count)}


def test_the_api_reference_is_current():
    made = runpy.run_path(str(DOCS / "make_reference.py"))["page"]()
    is_current = made == (DOCS / "reference.md").read_text("utf-8")
    assert is_current, "Run python docs/make_reference.py"


def test_the_api_reference_has_every_public_name():
    names = {*engine.__all__, *testing.__all__, *(n for n in vars(hooks) if "wardbeat_" in n)}
    assert names - set(headings(DOCS / "reference.md")) == set()


def test_links_lead_to_pages_and_sections_that_exist():
    broken = []
    for page in [ROOT / "README.md", *DOCS.rglob("*.md"), *(ROOT / "models").glob("*/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {path}#{anchor}")
    assert broken == []


def test_the_measurement_of_the_plugin_guide_works():
    section = (DOCS / "plugins.md").read_text("utf-8").split("### Measurements")[1]
    names = {"__name__": "longest_rr"}
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], names)
    ecg = simulated(Scene(20, sinus(60)))
    [longest] = testing.run_detector(names["LongestRr"], channels(ecg[:1], 250)).measurements
    assert longest.value == pytest.approx(1, abs=0.15)


def test_the_first_detector_of_the_plugin_guide_works(tmp_path, monkeypatch):
    guide = (DOCS / "plugins.md").read_text("utf-8")
    (tmp_path / "fast_pulse.py").write_text(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1])
    monkeypatch.syspath_prepend(tmp_path)
    [detector] = import_module("fast_pulse").wardbeat_detectors()
    ecg = simulated(Scene(10, sinus(70)), Scene(30, sinus(110)), Scene(15, sinus(70)))
    [alert] = testing.check_detector(detector, channels(ecg[:1], 250)).alerts
    assert alert.episode.kind.name == "fast_pulse"
    assert (alert.episode.start_s, alert.episode.end_s) == pytest.approx((10, 40), abs=2)
