"""A plugin that gets each hook wrong in another way."""

from pathlib import Path

from wardbeat.engine import ConsolePage, RecordingFormat, hookimpl


def fail(*arguments):
    raise ZeroDivisionError


@hookimpl
def wardbeat_recording_formats():
    return [
        RecordingFormat("Faulty", (".bad", ".csv"), fail),
        RecordingFormat("Nosy", (), fail, recognises=fail),
        RecordingFormat("WFDB", (".hea",), fail),
    ]


@hookimpl
def wardbeat_evaluation_tasks():
    return fail()


@hookimpl
def wardbeat_trainers():
    return ["no trainer"]


@hookimpl
def wardbeat_console_pages():
    return [ConsolePage("/lost", Path("nowhere.js"), "Lost")]
