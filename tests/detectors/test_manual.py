"""The page on the default detectors agrees with them."""

import re
from pathlib import Path

import pytest

from wardbeat.engine import Host, Profile

PAGE = Path(__file__).parents[2] / "docs" / "detectors.md"


@pytest.mark.parametrize("name", [n for n, each in Profile.load().plugins.items() if each.enabled])
def test_the_page_gives_every_finding_with_its_priority_and_every_default(name):
    detector = Host().detectors[name]
    section = PAGE.read_text("utf-8").split(f": `{name}`\n")[1].split("\n## ")[0]
    for kind in detector.kinds:
        row = re.search(rf"^\|[^|]*`{kind.name}`[^|]*\|[^|]*\| *(\w*)", section, re.MULTILINE)
        assert (row[1] or "none") == getattr(kind, "priority", "none")
    for setting, default in detector.settings_model().model_dump(exclude={"priorities"}).items():
        assert f"| `{setting}` | {str(default).lower().removesuffix('.0')} |" in section
