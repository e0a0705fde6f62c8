"""Measure the optional plugins on the test splits, and write their tables into docs/plugins/.

python benchmarks/optional.py DATA [PLUGIN ...]
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from multiprocessing import get_context
from pathlib import Path

from pages import DOCS, table, write_tables
from tasks import beat_shape, early_warning, multi_lead, qt, rhythm

HEADINGS = ("Task", "Measured", "Published")
ROWS = {
    "multi_lead": multi_lead.rows,
    "rhythm": rhythm.rows,
    "qt": qt.rows,
    "beat_shape": beat_shape.rows,
}
PLUGINS = ("early_warning", *ROWS)


def tables(plugin: str, data: Path) -> dict[str, str]:
    if plugin in ROWS:
        return {plugin: table(HEADINGS, ROWS[plugin](data))}
    found = early_warning.measure(data)
    made = {"risks": early_warning.areas(found), "warnings": early_warning.warnings(found)}
    return {name: table(next(rows), rows) for name, rows in made.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="folder of databases")
    parser.add_argument("plugins", nargs="*", help=f"of {', '.join(PLUGINS)}; default: all")
    parser.add_argument("--jobs", type=int, default=2, help="processes to use")
    options = parser.parse_args()
    if unknown := set(options.plugins) - set(PLUGINS):
        parser.error(f"there is no optional plugin {', '.join(unknown)}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        plugins = options.plugins or PLUGINS
        for plugin, made in zip(
            plugins, pool.map(tables, plugins, repeat(options.data)), strict=True
        ):
            print(*made.values(), sep="\n\n", end="\n\n", flush=True)
            write_tables(DOCS / "plugins" / f"{plugin}.md", made)


if __name__ == "__main__":
    main()
