"""The report as one HTML file with no script and nothing to fetch."""

from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from string import Template

from maxgossip.observe.analysis.report import Report
from maxgossip.observe.clock import time_of_day
from maxgossip.observe.display import words
from maxgossip.observe.display.chart import chart_of
from maxgossip.observe.display.svg import figure, safe

MOST_ROWS = 1000


def check_page_path(text: str) -> Path:
    """The suffix is required, as `--html a.log b.log` would otherwise overwrite a log."""
    path = Path(text)
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{text!r} does not end in .html")
    if not path.parent.is_dir():
        raise ValueError(f"there is no folder {str(path.parent)!r}")
    return path


def save_page(report: Report, path: Path) -> None:
    rows, caption = words.latest_rows(report, MOST_ROWS)
    wrong = set(report.disagreeing)
    agents = [
        (
            life.name,
            life.identity.host or "?",
            words.number(report, life.value),
            words.number(report, life.estimate),
            "disagrees" if life in wrong else "holder" if life is report.holder else "",
            time_of_day(life.last_seen),
        )
        for life in sorted(report.present, key=lambda life: life not in wrong)[:MOST_ROWS]
    ]
    notes = [caption] if caption else []
    if len(report.present) > MOST_ROWS:
        notes.append(f"{len(report.present) - MOST_ROWS:,} more agents are in --json.")
    template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    page = template.substitute(
        title=safe(words.title(report)),
        facts="".join(
            f"<div><dt>{heading}</dt><dd>{safe(fact)}</dd></div>"
            for heading, fact in words.facts(report).items()
        ),
        figure=figure(chart_of(report)),
        notes="".join(f"<li>{safe(note)}</li>" for note in notes + words.footnotes(report)),
        events=_table(words.EVENT_HEADINGS, rows),
        agents=_table(("Agent", "Host", "Value", "Estimate", "State", "Last line (UTC)"), agents),
    )
    path.write_text(page, encoding="utf-8")


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    body = "\n".join(
        "<tr>" + "".join(f"<td>{safe(cell)}</td>" for cell in row) + "</tr>" for row in rows
    )
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    return f"<table><thead><tr>{head}</tr></thead>\n{body}</table>" if body else "<p>None.</p>"
