"""The order of the report's sections, and what stands on every page."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from importlib.metadata import version
from io import BytesIO
from typing import Any

from reportlab import rl_config
from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.pdfgen import canvas as pdfgen
from reportlab.platypus import BaseDocTemplate, Frame, PageTemplate, Spacer

from wardbeat.adapters.common.notices import ADVISORY, plugin_failures
from wardbeat.engine import Profile, Results

from . import excerpts, tables, trends
from .drawing import Canvas, set_font, set_stroke
from .fonts import REGULAR, load_fonts, printable, shortened
from .recording import ReportedRecording
from .strips import strip
from .study import Study
from .style import DANGER, MARGIN, MUTED, RULE, WIDTH, Block, note, paragraph, section
from .summary import first_page

_BOTTOM, _TOP = 17 * mm, A4[1] - 15 * mm
_PAGE_COUNT = "page-count"
_STRIP_HEIGHT = 95 * mm
_STRIP_LEGEND = (
    "The signal is unfiltered. A bar marks what the title names. Beats are N normal, "
    "S supraventricular, V ventricular, F fusion, Q paced or unclassed, and in brackets in noise. "
    "Print at 100% to measure."
)

# Binary streams are smaller, and far quicker to write.
rl_config.useA85 = False


def make_report(
    recording: ReportedRecording,
    results: Results,
    profile: Profile,
    *,
    patient: str | None = None,
    ward: str | None = None,
) -> bytes:
    """The PDF. `profile` is the one analysed with, and `patient` a name that a user gave."""
    load_fonts()
    study, pdf = Study(recording, results, profile), BytesIO()
    subject = recording.subject
    whose = " · ".join(filter(None, [patient or subject.name, subject.id, recording.path.name]))
    margins = partial(_paint_margins, printable(whose), bool(plugin_failures(results)))
    frame = Frame(MARGIN, _BOTTOM, WIDTH, _TOP - _BOTTOM, 0, 0, 0, 0)
    document = _Document(
        pdf,
        pagesize=A4,
        pageTemplates=[PageTemplate(frames=[frame], onPage=margins)],
        initialFontName=REGULAR,
        title="ECG report",
        author="wardbeat",
        subject="",
        creator=f"wardbeat {version('wardbeat')}",
        lang="en",
        printScaling="None",
    )
    document.build(
        [*first_page(study, patient, ward), *_sections(study)], canvasmaker=_CountingCanvas
    )
    return pdf.getvalue()


def _sections(study: Study) -> Iterator[Block]:
    findings = excerpts.of_findings(study)
    yield Spacer(0, 3 * mm)
    yield from strip(study, findings.pop(0) if findings else excerpts.typical(study))

    if charts := trends.heart_rate(study, 42 * mm) + trends.timeline(study):
        yield from section("Trends", 55 * mm)
        yield from charts + trends.measurements(study)
    yield from section("Hour by hour", (35 + 4.3 * min(study.duration_s / 3600, 24)) * mm)
    yield from tables.hourly(study)
    if measured := tables.measurements(study):
        yield from section("Measurements", 45 * mm)
        yield from measured

    yield from section("Strips", _STRIP_HEIGHT)
    yield note(_STRIP_LEGEND)
    for excerpt in findings:
        yield from strip(study, excerpt)
    whole = excerpts.whole_recording(study)
    for excerpt in whole or excerpts.of_landmarks(study):
        yield from strip(study, excerpt, every_lead=bool(whole))

    for title, technical in (("Every episode", False), ("Noisy stretches and faults", True)):
        yield from section(title, 35 * mm)
        groups = [group for group in study.groups if group.kind.technical == technical]
        for group in groups:
            yield from tables.episode_list(study, group)
        if not groups:
            yield paragraph("None was found.")
    yield Spacer(0, 3 * mm)
    plugins = ", ".join(f"{detector.name} {detector.version}" for detector in study.detectors)
    made = f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}"
    yield note("An episode's rate is its mean, in beats a minute.")
    yield note(
        f"Made on {made} by wardbeat {version('wardbeat')}. Plugins and versions: {plugins}."
    )


def _paint_margins(whose: str, incomplete: bool, canvas: Canvas, document: Any) -> None:
    right = MARGIN + WIDTH
    canvas.saveState()
    set_font(canvas, 7, MUTED)
    if document.page > 1:
        canvas.drawString(MARGIN, _TOP + 4 * mm, shortened(whose, WIDTH - 45 * mm, 7))
    set_font(canvas, 6.5, MUTED)
    canvas.drawString(MARGIN, _BOTTOM - 7 * mm, ADVISORY)
    canvas.drawRightString(right - 7 * mm, _BOTTOM - 7 * mm, f"Page {document.page} of ")
    canvas.doForm(_PAGE_COUNT)
    set_stroke(canvas, RULE, 0.5)
    canvas.line(MARGIN, _BOTTOM - 3.5 * mm, right, _BOTTOM - 3.5 * mm)
    if incomplete:
        set_font(canvas, 7, DANGER, bold=True)
        canvas.drawRightString(right, _TOP + 4 * mm, "INCOMPLETE: a plugin failed")
    canvas.restoreState()


class _Document(BaseDocTemplate):  # type: ignore[misc]
    def afterFlowable(self, block: Block) -> None:
        if title := getattr(block, "bookmark", None):
            self.canv.bookmarkPage(title)
            self.canv.addOutlineEntry(title, title)


class _CountingCanvas(pdfgen.Canvas):  # type: ignore[misc]
    def save(self) -> None:
        """Pages refer to their count before it is known, so it is drawn last, as a form."""
        count = self.getPageNumber() - 1
        self.beginForm(_PAGE_COUNT)
        set_font(self, 6.5, MUTED)
        self.drawString(MARGIN + WIDTH - 7 * mm, _BOTTOM - 7 * mm, str(count))
        self.endForm()
        super().save()
