"""`maxgossip churn`: random departures and arrivals in a Compose project."""

from pathlib import Path
from random import Random

import click

from maxgossip.cli.log_options import log_file_at, plain_errors
from maxgossip.cli.option_types import number
from maxgossip.cli.options import option


@click.command("churn")
@option("--every", type=number("seconds", 0.1, 10**5), default=5.0, help="Time between events.")
@option(
    "--silent-share",
    type=number("share", 0, 1),
    default=0.5,
    help="The share of departures that are kills; the others are stops.",
)
@option("--duration", type=number("seconds", 0, 10**7), default=60.0, help="How long to go on.")
@option("--seed", type=int, example="1", help="Repeat the events of an earlier run.")
@option(
    "--log-file",
    type=click.Path(dir_okay=False, path_type=Path),
    example="churn.log",
    help="Save the logs and Docker's events, for `maxgossip report` or `view`.",
)
def command(
    every: float, silent_share: float, duration: float, seed: int | None, log_file: Path | None
) -> None:
    """Stop, kill and add agents of this folder's Compose project, then report.

    Ctrl-C ends it early, with the report. Exits 1 if the cluster does not converge.

    \b
    Example:
      maxgossip churn --every 2 --duration 30 --seed 1
    """
    from maxgossip.lab.demo.churn import Churn
    from maxgossip.lab.demo.compose_churn import churn_project
    from maxgossip.observe.display.terminal import print_report
    from maxgossip.observe.reading.project import find_project

    if seed is None:
        seed = Random().randrange(10**6)
    with plain_errors():
        project = find_project()
        with log_file_at(log_file) as log:
            print(f"project {project.name}, an event every {every:g} s, seed {seed}", flush=True)
            report = churn_project(project, Churn(every, silent_share, duration, seed), log)
    print()
    print_report(report)
    if not report.converged:
        raise click.ClickException("the cluster did not converge")
