"""Rules that the code base keeps with itself."""

import ast
import inspect

import pytest

from support import ROOT
from wardbeat import engine
from wardbeat.engine import Config, Host, Settings
from wardbeat.engine.core.settings import meanings
from wardbeat.engine.sdk import hooks

MAY_IMPORT = {
    "engine": set(),
    "plugins": {"models"},
    "adapters": set(),
    "models": set(),
}
# The simulator draws its beats with the very model that `beat_shape` fits.
EXCEPTION = (ROOT / "adapters" / "simulator", "wardbeat.models.beat_shape.gaussians")


def imports_of(file):
    package = ["wardbeat", *file.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            yield from (".".join(filter(None, [*base, node.module, a.name])) for a in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(folder):
    public = {f"wardbeat.engine.{name}" for name in engine.__all__}
    strays = [
        f"{file.relative_to(ROOT)}: {name}"
        for file in (ROOT / folder).rglob("*.py")
        for name in imports_of(file)
        if name.startswith("wardbeat.")
        and name.split(".")[1] not in {folder, *MAY_IMPORT[folder]}
        and name not in public
        and (file.parent, name.rpartition(".")[0]) != EXCEPTION
    ]
    assert strays == []


def test_every_hook_is_documented_with_its_arguments():
    page = (ROOT / "docs" / "plugins.md").read_text()
    specs = {name: spec for name, spec in vars(hooks).items() if name.startswith("wardbeat_")}
    assert specs
    for name, spec in specs.items():
        assert f"`{name}({', '.join(inspect.signature(spec).parameters)})`" in page


def test_every_engine_setting_is_documented():
    page = (ROOT / "docs" / "configuration.md").read_text()
    tables = {name: table for name, table in Config() if isinstance(table, Settings)}
    names = [f"{name}.{setting}" for name, table in tables.items() for setting, _ in table]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_every_setting_of_a_detector_says_what_it_means():
    said = {name: meanings(each.settings_model) for name, each in Host().detectors.items()}
    assert said["pvc"]["run_per_min"] == "The rate that a run must exceed."
    assert [(name, key) for name in said for key, text in said[name].items() if not text] == []
