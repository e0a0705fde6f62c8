import subprocess
import sys
from pathlib import Path

import pytest

from support import free_port
from support.cli import attempt, refusal, run
from support.ehr import Ehr
from wardbeat.engine import load_config


def test_init_writes_the_defaults_and_never_overwrites():
    built_in = load_config()
    run("init")
    assert load_config() == built_in
    assert "already" in refusal("init")


def test_the_flag_beats_the_variable_which_beats_the_folder(monkeypatch):
    for port, name in enumerate(["wardbeat.toml", "named.toml", "flag.toml"]):
        Path(name).write_text(f"[http]\nport = {port}")
    assert load_config().http.port == 0
    monkeypatch.setenv("WARDBEAT_CONFIG", "named.toml")
    assert (load_config().http.port, load_config(Path("flag.toml")).http.port) == (1, 2)
    monkeypatch.setenv("WARDBEAT_HTTP__PORT", "3")
    assert load_config().http.port == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(encoding):
    Path("wardbeat.toml").write_text("[http]\nport = 9\n", encoding, newline="\r\n")
    assert load_config().http.port == 9


def test_the_store_lies_beside_its_configuration_wherever_the_flag_stands():
    run("init", "site")
    run("--config", "site/wardbeat.toml", "wards", "add", "A")
    assert "A" in run("wards", "list", "--config", "site/wardbeat.toml")
    assert "empty" in run("outbox", "--config", "site/wardbeat.toml", "list")
    assert [str(path) for path in Path().rglob("*.db")] == ["site/wardbeat.db"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[http\n", "line 1"),
        ("[http]\nprot = 1", "did you mean 'port'"),
        ("[http]\nport = 70000", "http.port"),
        ("version = 2", "newer release"),
        ('[store]\nurl = "mysql://u:hunter2@127.0.0.1/x"', "store.url"),
        ('[sources.a]\ntype = "mlp"', "did you mean 'mllp'"),
        ('[sinks.a]\ntype = "fhir"', "sinks.a: url"),
        ('[sinks.a]\ntype = "fhir"\nurl = "http://127.0.0.1"\nkinds = ["asystol"]', "'asystole'"),
        ('[http.tls]\ncert_file = "a"\nkey_password = "hunter2"', "keep secrets out"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is_repeated(text, cause):
    Path("wardbeat.toml").write_text(text)
    message = refusal("check")
    assert cause in message
    assert "hunter2" not in message


def test_check_tests_each_part_and_writes_nothing():
    with Ehr() as ehr:
        template = '[http]\nport = {}\n[sinks.ehr]\ntype = "fhir"\nurl = "{}"'
        Path("wardbeat.toml").write_text(template.format(free_port(), ehr.url))
        assert "sink ehr" in run("check")
        assert {request.method for request in ehr.requests} == {"GET"}
        Path("wardbeat.toml").write_text(template.format(ehr.port, ehr.url))
        done = attempt("check")
    assert done.status == 1
    assert f"Cannot listen on 127.0.0.1:{ehr.port}" in done.out
    assert [path.name for path in Path().iterdir()] == ["wardbeat.toml"]


@pytest.mark.parametrize("command", ["status", "alerts", "audit", "outbox", "messages"])
def test_a_report_with_no_store_says_so_and_makes_none(command):
    assert "no store" in refusal(command)
    assert not list(Path().iterdir())


def test_help_imports_nothing_heavy():
    script = (
        "from wardbeat.engine.cli import build_cli; import sys; build_cli(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pydantic", "sqlalchemy", "httpx", "fastapi"} & set(loaded)
