"""Have griffe compare the public API with a release's: python find_breakage.py COMMIT

The exit status is 1 if it finds a break.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import griffe

ROOT = Path(__file__).parents[2]


def public_api(engine_folder):
    """The names that `__init__.pyi` exports. griffe would take every module for public too."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "engine").symlink_to(engine_folder)
        engine = griffe.load("engine", search_paths=[folder], try_relative_path=False)
    for member in engine.members.values():
        member.public = member.is_alias and member.target_path.startswith("engine.")
    return engine


def main(release):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", release, "engine"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        old = public_api(Path(folder, "engine"))
        breaks = [
            each.explain()
            for each in griffe.find_breaking_changes(old, public_api(ROOT / "engine"))
        ]
    names = sum(bool(member.public) for member in old.members.values())
    print(*breaks, f"{len(breaks)} breaks in the {names} names of {release}.", sep="\n")
    return bool(breaks)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
