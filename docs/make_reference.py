"""Write docs/reference.md from the docstrings of the public API.

python docs/make_reference.py
"""

from collections.abc import Iterator
from pathlib import Path

import griffe

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """\
# API reference

Import these names from `wardbeat.engine`; all of its other modules but `testing` are private.
[Writing a plugin](plugins.md) shows them in use. `python docs/make_reference.py` writes this page
from the docstrings, so make any change there."""
SECTIONS = {
    "Hooks": ("sdk.hooks",),
    "Detectors": ("sdk.detector", "sdk.step", "core.kinds", "sdk.hysteresis"),
    "Products": ("core.products", "core.pulses"),
    "Models": ("sdk.models", "sdk.batching", "sdk.training"),
    "Running detectors": ("pipeline", "core.results", "sdk.host", "admin.wards"),
    "Testing, from `wardbeat.engine.testing`": ("testing",),
    "Sources, sinks and journals": ("sdk.connectors", "core.messages", "core.findings"),
    "Recording formats": ("sdk.recordings",),
    "Evaluation tasks": ("sdk.evaluation",),
    "Commands, routes and pages": ("cli", "service", "web", "admin.access", "sdk.pages"),
    "Settings and errors": ("core.settings", "core.config", "core.errors"),
    "Helpers": ("",),
}
"""A name goes into the first section that lists its module or a package above it."""


def public_objects() -> list[griffe.Object]:
    engine = griffe.load("engine", search_paths=[PAGE.parents[1]], allow_inspection=False)
    stub = (engine.filepath.parent / "__init__.pyi").read_text("utf-8")
    exported = griffe.visit("engine", engine.filepath, stub).imports.values()
    hooks = engine["sdk.hooks"].members
    return [
        *(engine[path.removeprefix("engine.")] for path in exported),
        *(hook for name, hook in hooks.items() if name.startswith("wardbeat_")),
        *(engine["testing"][name] for name in engine["testing"].exports),
    ]


def place(item: griffe.Object) -> tuple[int, int, str, int]:
    """Its section, and its order there."""
    return next(
        (section, rank, item.module.path, item.lineno)
        for section, modules in enumerate(SECTIONS.values())
        for rank, module in enumerate(modules)
        if item.module.path.startswith(f"engine.{module}")
    )


def parameters(function: griffe.Function, typed: bool = True) -> str:
    kinds, parts = griffe.ParameterKind, []
    for each in function.parameters:
        if each.name in ("self", "cls"):
            continue
        if each.kind is kinds.keyword_only and not any(part.startswith("*") for part in parts):
            parts.append("*")
        stars = {kinds.var_positional: "*", kinds.var_keyword: "**"}.get(each.kind, "")
        annotation = f": {each.annotation}" if typed and each.annotation else ""
        default = "" if stars or each.default is None else f" = {each.default}"
        parts.append(f"{stars}{each.name}{annotation}{default if typed else ''}")
    return ", ".join(parts)


def signature(item: griffe.Object) -> str:
    if item.is_function:
        prefix = "async " * ("async" in item.labels)
        return f"{prefix}{item.name}({parameters(item)}) -> {item.returns}"
    if item.is_class:
        return f"class {item.name}({', '.join(public_bases(item))})".removesuffix("()")
    annotation = f": {item.annotation}" if item.annotation else ""
    has_default = item.parent.is_module or "class-attribute" in item.labels
    default = f" = {default_of(item.value)}" if has_default and item.value else ""
    return f"{item.name}{annotation}{default}"


def public_bases(cls: griffe.Class) -> Iterator[str]:
    for base in map(str, cls.bases):
        yield from public_bases(cls.parent[base]) if base.startswith("_") else [base]


def default_of(value: str | griffe.Expr) -> str:
    """The default itself, where the source wraps it in a dataclass's or pydantic's field."""
    if isinstance(value, griffe.ExprCall) and str(value.function).lower() == "field":
        for each in value.arguments:
            if isinstance(each, griffe.ExprKeyword) and each.name.startswith("default"):
                called = "()" * (each.name == "default_factory")
                return f"{each.value}{called}".removeprefix("lambda: ").replace(")()", ")")
    return str(value)


def members(cls: griffe.Class) -> Iterator[str]:
    """Its own, and those of its private bases, which have no entry."""
    private = [cls.parent[str(base)] for base in cls.bases if str(base).startswith("_")]
    found = {name: member for each in (*private, cls) for name, member in each.members.items()}
    if init := found.get("__init__"):
        # A dataclass's fields follow in order, and lack only which of them go by keyword.
        is_written = "dataclass" not in cls.labels
        call = f"{cls.name}({parameters(init, typed=is_written)})"
        if is_written or "*" in call:
            yield bullet(call, init)
    for name, member in found.items():
        is_operator = name.startswith("__") and name != "__init__" and member.docstring
        if is_operator or not (name.startswith("_") or name == "model_config"):
            yield bullet(signature(member), member)


def bullet(code: str, member: griffe.Object) -> str:
    marks = {"abstractmethod": "abstract", "classmethod": "class method", "staticmethod": "static"}
    labels = "".join(f" ({mark})" for label, mark in marks.items() if label in member.labels)
    text = f": {' '.join(member.docstring.value.split())}" if member.docstring else ""
    return f"- `{code}`{labels}{text}"


def entry(item: griffe.Object) -> list[str]:
    if not item.docstring:
        raise SystemExit(f"{item.path} is public, so give it a docstring.")
    parts = [f"### {item.name}", f"`{signature(item)}`", item.docstring.value]
    return [*parts, "\n".join(members(item))] if item.is_class else parts


def page() -> str:
    items, index, parts = sorted(public_objects(), key=place), [], []
    anchors: dict[str, str] = {}
    for item in items:  # Quality and QUALITY would share one, so the second is numbered.
        anchors[item.name] = item.name.lower() + "-1" * (item.name.lower() in anchors.values())
    for section, title in enumerate(SECTIONS):
        if own := [item for item in items if place(item)[0] == section]:
            links = ", ".join(f"[`{item.name}`](#{anchors[item.name]})" for item in own)
            index.append(f"| {title} | {links} |")
            parts += [f"## {title}", *(part for item in own for part in entry(item) if part)]
    table = "\n".join(["| Section | Names |", "|---|---|", *index])
    return "\n\n".join([INTRODUCTION, table, *parts]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
