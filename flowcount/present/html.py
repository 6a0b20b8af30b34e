"""The report as one self-contained page, with no script."""

from typing import TextIO

from flowcount.capture.files.inputs import problems
from flowcount.present import chart, pages
from flowcount.present.findings import Findings
from flowcount.present.highlights import highlights
from flowcount.present.plausible import for_people
from flowcount.sketch.estimators import Estimate
from flowcount.units import format_duration


def write(findings: Findings, out: TextIO) -> None:
    shown, answer = for_people(findings), findings.standard_answer()
    timeline = shown.timeline
    charts = {}
    if timeline:
        series = {key: list(timeline.series(key)) for key in shown.total}
        series["packets"] = [(start, Estimate(n, 0, n, n, True)) for start, n, _ in timeline]
        charts = {name: chart.of_times(each, timeline.length) for name, each in series.items()}
    page = pages.render(
        "report.html",
        findings=findings,
        shown=shown,
        policy=pages.report_policy(),
        problems=list(problems(findings.inputs)),
        highlights=list(highlights(findings, timeline, answer)),
        interval=timeline and format_duration(timeline.length),
        charts=charts,
        answer=answer,
    )
    # Plain ASCII survives any locale on its way to the file.
    out.write(page.encode("ascii", "xmlcharrefreplace").decode())
