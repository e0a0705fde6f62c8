"""Pages of the web console."""

import re
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Literal

from ..core.errors import WardbeatError

_PATH = re.compile(r"/|(?!/(api/|static\b|fhir\b|sign-in$))/[\w-]+(/([\w-]+|\{[a-z_]+\}))*")


@dataclass(frozen=True)
class ConsolePage:
    """An empty frame under the console's masthead, which a script fills."""

    path: str
    """Such as `/wards/{ward}/trends`."""
    script: Path
    """A JavaScript module, whose default export returns the page's content."""
    title: str | None = None
    """Its link: a tab for a path under `/wards/{ward}` or `/admin`, else in the masthead."""
    _: KW_ONLY
    role: Literal["viewer", "clinician", "admin"] = "viewer"
    any_ward: bool = False
    """As in `Desk.needs`: without it or a `{ward}`, the page is for users of every ward."""

    def __post_init__(self) -> None:
        parameters = re.findall(r"\{(\w+)\}", self.path)
        if not _PATH.fullmatch(self.path) or len(set(parameters)) < len(parameters):
            problem = "needs a path such as /wards/{ward}/trends, outside /api, /fhir and /static"
        elif self.title and "{" in self.path.removeprefix("/wards/{ward}"):
            problem = "can have no title, as no link could fill in its path"
        elif self.role not in ("viewer", "clinician", "admin"):
            problem = "needs the role viewer, clinician or admin"
        elif self.script.suffix != ".js" or not self.script.is_file():
            problem = f"needs a .js file, and {self.script} is none"
        else:
            return
        raise WardbeatError(f"the page {self.path} {problem}")
