"""Scoring the optional plugins, each against labels of its own kind: a module per plugin."""

from wardbeat.engine import EvaluationRecord


def comments(record: EvaluationRecord) -> str:
    """What the header says of the patient, in lower case on one line."""
    lines = record.file("hea").read_text("latin-1").lower().splitlines()
    return " ".join(line.strip("# ") for line in lines if line.startswith("#"))
