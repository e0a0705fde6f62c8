"""Reading a PDF report back."""

from io import BytesIO
from pathlib import Path

from pypdf import PdfReader


def pages(pdf):
    return PdfReader(pdf if isinstance(pdf, Path) else BytesIO(pdf)).pages


def text_of(*some_pages):
    """On one line, with single spaces."""
    return " ".join(" ".join(page.extract_text() for page in some_pages).split())
