"""The manual agrees with the code, and with itself."""

import re
import runpy
from collections import Counter

from support import ROOT
from wardbeat import engine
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
