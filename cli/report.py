"""`maxgossip report`: what a cluster did, from its logs."""

import sys
from pathlib import Path

import click

from maxgossip.cli.options import Parsed, bad_option, option
from maxgossip.observe.analysis.report import Report, report_on
from maxgossip.observe.display.as_json import json_lines
from maxgossip.observe.display.page import check_page_path, save_page
from maxgossip.observe.display.plot import save_plot
from maxgossip.observe.display.plotting import check_plot_path
from maxgossip.observe.errors import ReportError
from maxgossip.observe.reading.sources import STDIN


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@option("--json", "use_json", is_flag=True, help="Print JSON in place of the tables.")
@option("--holder", is_flag=True, help="Print only the present holder's container id.")
@option(
    "--plot",
    type=Parsed("file", check_plot_path),
    example="run.png",
    help="Also draw each agent's estimate over time (.png, .svg or .pdf).",
)
@option(
    "--html",
    type=Parsed("file", check_page_path),
    example="run.html",
    help="Also write one self-contained page.",
)
@option("--follow", is_flag=True, help="Keep reading, and show the run live.")
@option("--cluster", metavar="NAME", example="default", help="Which, if the logs hold several.")
def command(
    files: tuple[str, ...],
    use_json: bool,
    holder: bool,
    plot: Path | None,
    html: Path | None,
    follow: bool,
    cluster: str | None,
) -> None:
    """Say what a cluster did, from its logs.

    Reads the FILEs, or standard input. Logs do not show the moment of a kill, so its time is a
    range unless the output of `docker events` is among them.

    \b
    Examples:
      docker compose logs | maxgossip report --plot run.png
      docker compose logs -f | maxgossip report --follow
      docker kill $(docker compose logs | maxgossip report --holder)
    """
    if holder and (use_json or follow):
        raise bad_option("--holder", "it cannot be combined with --json or --follow")
    if not files and sys.stdin.isatty():
        raise click.UsageError("Name a log file, or pipe logs in.", click.get_current_context())
    paths = list(dict.fromkeys(files)) or [STDIN]
    try:
        if follow:
            from maxgossip.observe.display.follow import follow as follow_logs

            report = follow_logs(paths, cluster, use_json=use_json)
        else:
            report = report_on(paths, cluster)
        # Files first: a reader such as `head` may close standard output early.
        if plot:
            save_plot(report, plot)
        if html:
            save_page(report, html)
        if not follow:
            _print(report, use_json, holder)
    except ReportError as error:
        raise click.ClickException(str(error)) from None


def _print(report: Report, use_json: bool, holder: bool) -> None:
    if holder:
        click.echo(report.holder_host())
    elif use_json:
        sys.stdout.writelines(json_lines(report))
    else:
        from maxgossip.observe.display.terminal import print_report

        print_report(report)
