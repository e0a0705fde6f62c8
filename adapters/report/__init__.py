"""The Holter report: a recording and its results, as a PDF."""

from .document import make_report

__all__ = ["make_report"]
