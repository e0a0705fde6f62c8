"""Building blocks for the typed settings of detectors, sources and sinks."""

import inspect
import os
import textwrap
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from .errors import WardbeatError


class Settings(BaseModel):
    """The base of all settings: a frozen pydantic model in which an unknown name is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_settings(cls, values: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for name in values if isinstance(values, dict) else ():
            if name not in known:
                raise ValueError(unknown("setting", str(name), known))
        return values


def _beside_the_configuration(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


ConfigPath: TypeAlias = Annotated[Path, AfterValidator(_beside_the_configuration)]
"""A path that, if relative, starts from the configuration file's folder."""


class Secret(Settings):
    """Where a secret is kept, never the secret: `{ env = "NAME" }` or `{ file = "path" }`."""

    env: str | None = None
    file: ConfigPath | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_plain_text(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError(
                'keep secrets out of this file: write { env = "NAME" } or { file = "F" }'
            )
        return value

    @model_validator(mode="after")
    def _has_one_home(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either env or file")
        return self

    def read(self) -> str:
        """Read the secret anew, so that a rotated file takes effect."""
        try:
            secret = (
                self.file.read_text("utf-8-sig") if self.file else os.getenv(self.env or "", "")
            )
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise WardbeatError(f"Cannot read the secret in {self.file}: {cause}.") from None
        if not secret.strip():
            home = f"The file {self.file}" if self.file else f"The environment variable {self.env}"
            raise WardbeatError(f"{home} is empty or not set. Put the secret there.")
        return secret.strip()


@cache
def meanings(model: type[Settings]) -> dict[str, str]:
    """Each setting's description, or the docstring under it.

    pydantic's `use_attribute_docstrings` reads them on import, which slows `--help` by half.
    """
    import griffe

    found: dict[str, str] = {}
    for base in reversed(model.__mro__[: model.__mro__.index(Settings)]):
        with suppress(OSError, TypeError, SyntaxError, KeyError):  # It has no source.
            module = griffe.visit("settings", Path(), textwrap.dedent(inspect.getsource(base)))
            attributes = module[base.__name__].members.items()
            found |= {name: each.docstring.value for name, each in attributes if each.docstring}
    return {
        name: " ".join((field.description or found.get(name, "")).split())
        for name, field in model.model_fields.items()
    }


def unknown(what: str, name: str, known: list[str]) -> str:
    """Say that a name is unknown, and what was probably meant."""
    if close := get_close_matches(name, known, n=1):
        return f"there is no {what} {name!r}; did you mean {close[0]!r}?"
    return f"there is no {what} {name!r}; choose from: {', '.join(sorted(known)) or 'none'}"


def explain(error: ValidationError, place: str) -> WardbeatError:
    """Turn pydantic's report into one line that never repeats a value, which may be a secret."""
    causes = []
    for problem in error.errors():
        path = ".".join(str(part) for part in problem["loc"])
        cause = problem["msg"].removeprefix("Value error, ")
        causes.append(f"{path}: {cause}" if path else cause)
    return WardbeatError(f"{place}: {'; '.join(causes)}")
