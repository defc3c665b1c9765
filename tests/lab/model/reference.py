"""Holds `maxgossip simulate` against an independent model's means, of 4,000 runs each.

Check every row with: python -m tests.lab.model.reference
"""

import csv
import json
import sys
from pathlib import Path

from click.testing import CliRunner

from maxgossip.cli.simulate import command

TOLERANCE = 0.05

with Path(__file__).with_name("reconvergence.csv").open() as file:
    ROWS = list(csv.DictReader(file))


def options(row):
    names = ("algorithm", "tie", "agents", "threshold")
    return " ".join(f"--{name} {row[name]}" for name in names if row[name])


def deviation(row, extra=""):
    """How far our mean is from the row's, as a share of the row's."""
    result = CliRunner().invoke(command, f"{options(row)} {extra} --json", catch_exceptions=False)
    measured = json.loads(result.stdout)
    assert measured["unfinished"] == 0
    return measured["steps"]["mean"] / float(row["mean"]) - 1


def main():
    worst = 0
    for row in ROWS:
        off = deviation(row)
        worst = max(worst, abs(off))
        print(f"{options(row):<62} {row['mean']:>8} {off:+7.1%}", flush=True)
    print(f"{len(ROWS)} rows; the worst is {worst:.1%} off, and {TOLERANCE:.0%} is allowed")
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
