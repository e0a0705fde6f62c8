"""The command line, run in this process."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

from wardbeat.engine.cli import main


class Done(NamedTuple):
    status: int
    out: str
    err: str


def attempt(*arguments, typed=""):
    out, err = io.StringIO(), io.StringIO()
    with (
        patch.multiple(sys, argv=["wardbeat", *map(str, arguments)], stdin=io.StringIO(typed)),
        patch.dict("os.environ"),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as ended:
            return Done(ended.code, out.getvalue(), err.getvalue())


def run(*arguments, **options):
    done = attempt(*arguments, **options)
    assert done.status == 0, done.err
    return done.out


def listing(*arguments):
    return json.loads(run(*arguments, "--json"))


def refusal(*arguments, **options):
    """The one line that a command fails with."""
    done = attempt(*arguments, **options)
    assert done.status != 0
    assert (done.out, done.err.count("\n")) == ("", 1), done
    return done.err
