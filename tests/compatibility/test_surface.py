"""What users' programs rely on. Lines may be added to surface.txt, but never changed or removed."""

import inspect
from pathlib import Path

from fastapi.routing import iter_route_contexts
from pydantic import BaseModel
from typer.main import get_command

from wardbeat import engine
from wardbeat.engine import Config, Host, Service
from wardbeat.engine.cli import build_cli
from wardbeat.engine.sdk import hooks

PINNED = Path(__file__).with_name("surface.txt")


def parameters(path, function):
    """One line each, so that a new optional one adds a line and breaks none."""
    yield f"{path}()"
    named = [
        each for each in inspect.signature(function).parameters.values() if each.name != "self"
    ]
    for position, each in enumerate(named):
        place = "keyword" if each.kind == each.KEYWORD_ONLY else position
        yield f"{path}({each.name}) {place}{' required' * (each.default is each.empty)}"


def python_api():
    for name in engine.__all__:
        thing = getattr(engine, name)
        yield f"api {name}"
        if inspect.isfunction(thing):
            yield from parameters(f"api {name}", thing)
        if not (inspect.isclass(thing) and thing.__module__.startswith("wardbeat")):
            continue
        members = {}
        for cls in (*(base for base in thing.__bases__ if base.__name__.startswith("_")), thing):
            members |= {**vars(cls).get("__annotations__", {}), **vars(cls)}
        for member, value in members.items():
            value = getattr(value, "__func__", value)
            is_made_by_users = member == "__init__" and name not in ("Step", "Intake")
            if member.startswith(("_", "model_")) and not is_made_by_users:
                continue
            if inspect.isfunction(value):
                yield from parameters(f"api {name}.{member}", value)
            else:
                yield f"api {name}.{member}"
    for name, spec in vars(hooks).items():
        if name.startswith("wardbeat_"):
            yield from parameters(f"hook {name}", spec)


def commands(command, path):
    yield path
    for each in command.params:
        if each.param_type_name == "option":
            flags = [*each.opts, *each.secondary_opts]
            yield from (f"{path} {flag}{' required' * each.required}" for flag in flags)
        else:
            yield f"{path} {each.name.upper()}{' required' * each.required}"
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def settings(model, path):
    for name, field in model.model_fields.items():
        yield f"{path}.{name}"
        for inner in models_in(field.annotation):
            yield from settings(inner, f"{path}.{name}")


def models_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in getattr(annotation, "__args__", ()):
        yield from models_in(argument)


def plugins(host):
    for name, detector in host.detectors.items():
        yield from (f"finding {name}.{kind.name}" for kind in detector.kinds)
        yield from settings(detector.settings_model, f"setting {name}")
    for what, classes in (("source", host.sources), ("sink", host.sinks)):
        for name, each in classes.items():
            yield from settings(each.settings_model, f"{what} {name}")


def routes():
    for route in iter_route_contexts(Service(Config())._make_app().routes):
        yield from (f"route {method} {route.path}" for method in route.methods)


def surface():
    return {
        *python_api(),
        *commands(get_command(build_cli()), "wardbeat"),
        *settings(Config, "config"),
        *plugins(Host()),
        *routes(),
    }


def test_the_public_surface_is_as_pinned():
    pinned, present = set(PINNED.read_text().splitlines()), surface()
    assert sorted(pinned - present) == [], "this breaks users' programs"
    assert sorted(present - pinned) == [], f"run `python {__file__}` to promise these too"


if __name__ == "__main__":
    promised = set(PINNED.read_text().splitlines()) | surface()
    PINNED.write_text("".join(f"{line}\n" for line in sorted(promised)))
