"""The configuration file."""

import os
import re
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from .errors import WardbeatError
from .settings import ConfigPath, Secret, Settings, explain

CONFIG_FORMAT = 1


class StoreSettings(Settings):
    url: str = Field("sqlite:///wardbeat.db", repr=False)
    password: Secret | None = None
    uploads_folder: ConfigPath | None = None
    checkpoint_key: Secret | None = None
    """Authenticates checkpoints. The nodes of a cluster share it; else each makes its own."""

    @property
    def is_postgres(self) -> bool:
        return bool(re.match(r"postgres(ql)?(\+\w+)?://", self.url))


class ClusterSettings(Settings):
    partitions: int = Field(8, ge=1, le=256)
    lease_s: float = Field(5, ge=1, le=300)


class HttpTls(Settings):
    cert_file: ConfigPath
    key_file: ConfigPath | None = None
    key_password: Secret | None = None


class HttpSettings(Settings):
    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8080, ge=0, le=65535)
    tls: HttpTls | None = None
    max_connections: int = Field(1000, ge=1)


class AnalysisSettings(Settings):
    measurement_interval_s: int = Field(60, ge=10, le=3600)
    feed_lost_after_s: float = Field(30, ge=1)
    late_after_s: float = Field(60, ge=1)
    delayed_after_s: float = Field(15, ge=1)
    plugin_timeout_s: float = Field(3, ge=0.5, le=20)
    processes: int = Field(1, ge=1, le=64)


class Limits(Settings):
    beds: int = Field(5000, ge=1)
    journal_backlog: int = Field(1_000_000, ge=1)
    outbox_backlog: int = Field(5_000_000, ge=1)
    min_free_disk_mb: int = Field(100, ge=0)
    upload_mb: int = Field(2000, ge=1)


class Retention(Settings):
    messages_days: float = Field(3, gt=0)
    failed_messages_days: float = Field(30, gt=0)
    findings_days: float = Field(90, gt=0)
    uploads_days: float = Field(30, gt=0)
    audit_days: float = Field(2200, gt=0)


class LogSettings(Settings):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class Config(Settings):
    """The whole of wardbeat.toml, with a field for each table. `load_config` reads one."""

    version: int = CONFIG_FORMAT
    store: StoreSettings = StoreSettings()
    cluster: ClusterSettings = ClusterSettings()
    http: HttpSettings = HttpSettings()
    analysis: AnalysisSettings = AnalysisSettings()
    limits: Limits = Limits()
    retention: Retention = Retention()
    log: LogSettings = LogSettings()
    sources: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each table is checked by the plugin that its `type` names."""
    sinks: dict[str, dict[str, Any]] = Field(default_factory=dict)
    journal: dict[str, Any] = Field(default_factory=dict)

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @property
    def folder(self) -> Path:
        """Where relative paths start."""
        return self._folder

    @classmethod
    def parse(
        cls, values: dict[str, Any], folder: Path = Path(), name: str = "configuration"
    ) -> Self:
        """Check tables that are already read. Errors call their origin `name`."""
        version = values.get("version")
        if isinstance(version, int) and version > CONFIG_FORMAT:
            raise WardbeatError(f"{name} was written for a newer release. Upgrade wardbeat.")
        try:
            config = cls.model_validate(values, context={"folder": folder.absolute()})
        except ValidationError as error:
            raise explain(error, f"In {name}") from None
        config._folder = folder.absolute()
        return config


def load_config(path: Path | None = None) -> Config:
    """Read `path`, else WARDBEAT_CONFIG, else ./wardbeat.toml, else the built-in defaults."""
    if path is None and (named := os.getenv("WARDBEAT_CONFIG")):
        path = Path(named)
    if path is None and Path("wardbeat.toml").exists():
        path = Path("wardbeat.toml")
    if path is None:
        return Config.parse(_with_environment(tomllib.loads(default_config_text())))
    return Config.parse(_with_environment(read_toml(path)), path.parent, str(path))


def default_config_text() -> str:
    return (files("wardbeat.conf") / "wardbeat.toml").read_text("utf-8")


def read_toml(path: Path) -> dict[str, Any]:
    """Read TOML as editors save it: Notepad and PowerShell add byte order marks or use UTF-16."""
    try:
        raw = path.read_bytes()
        utf16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise WardbeatError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise WardbeatError(f"Cannot read {path}: it is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise WardbeatError(f"Cannot read {path} as TOML: {error}. Correct that line.") from None


class _Environment(BaseSettings):
    store: dict[str, Any] = Field(default_factory=dict)
    cluster: dict[str, Any] = Field(default_factory=dict)
    http: dict[str, Any] = Field(default_factory=dict)
    analysis: dict[str, Any] = Field(default_factory=dict)
    limits: dict[str, Any] = Field(default_factory=dict)
    retention: dict[str, Any] = Field(default_factory=dict)
    log: dict[str, Any] = Field(default_factory=dict)


def _with_environment(values: dict[str, Any]) -> dict[str, Any]:
    """Lay variables such as WARDBEAT_HTTP__PORT over the file's values."""
    try:
        source = EnvSettingsSource(_Environment, env_prefix="WARDBEAT_", env_nested_delimiter="__")
        tables = source()
    except SettingsError as error:
        raise WardbeatError(f"{error}. Name variables like WARDBEAT_HTTP__PORT.") from None
    for name, table in tables.items():
        if isinstance(values.setdefault(name, {}), dict) and isinstance(table, dict):
            values[name].update(table)
    return values
