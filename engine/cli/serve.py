"""`init`, `check` and `serve`."""

import logging
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import WardbeatError
from .common import print_rows
from .options import ConfigOption, JsonOption


def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path()) -> None:
    """Write a commented configuration."""
    from ..core.config import default_config_text

    path = folder / "wardbeat.toml"
    if path.exists():
        raise WardbeatError(f"There is a {path} already. Edit it, or name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(default_config_text(), "utf-8")
    except OSError as error:
        raise WardbeatError(
            f"Cannot write {path}: {error.strerror}. Name another folder."
        ) from None
    print(
        f"Wrote {path}. Set your EHR's URL in it, then run `wardbeat check` and `wardbeat serve`."
    )


def check(config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """Test the configuration, the ports, and each sink with its credentials."""
    import asyncio

    from ..core.config import load_config
    from ..service.check import run_checks

    results = asyncio.run(run_checks(load_config(config)))
    print_rows(results, as_json, "")
    if not all(result["ok"] for result in results):
        raise typer.Exit(1)


def serve(
    config: ConfigOption = None,
    role: Annotated[
        list[str] | None,
        typer.Option(help="In a cluster: intake, worker or delivery. Repeat it for two."),
    ] = None,
) -> None:
    """Run the engine until SIGTERM or Ctrl-C, which drain it."""
    import asyncio
    import resource

    from ..core.config import load_config
    from ..core.logs import configure_logging
    from ..service import ROLES, Service

    settings = load_config(config)
    configure_logging(settings.log.level, settings.log.format == "json")
    log = logging.getLogger("wardbeat")
    # A shell's usual 1,024 open files are fewer than the connections that a source allows.
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    async def run() -> None:
        stop, service = asyncio.Event(), Service(settings, role or ROLES)
        task = asyncio.current_task()

        def end() -> None:
            # A start that waits for PostgreSQL would never come to see the event.
            if task and service.url is None and not stop.is_set():
                task.cancel()
            stop.set()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, end)
        with suppress(asyncio.CancelledError):
            async with service.running():
                await stop.wait()
                log.info("Draining.")
        log.info("Stopped.")

    try:
        asyncio.run(run())
    except WardbeatError:
        raise
    except Exception:
        # Through the log, as a traceback's text could quote a patient's data.
        log.exception("The engine failed")
        raise typer.Exit(1) from None
