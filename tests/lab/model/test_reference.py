import pytest

from maxgossip.lab.model import paper
from tests.lab.model.reference import ROWS, TOLERANCE, deviation, options


@pytest.mark.slow
@pytest.mark.parametrize("row", [r for r in ROWS if int(r["agents"]) <= 20], ids=options)
def test_the_mean_is_that_of_the_independent_model(row):
    # Enough runs that the tolerance is four standard errors.
    runs = round((4 * float(row["sd"]) / float(row["mean"]) / TOLERANCE) ** 2)
    assert abs(deviation(row, f"--runs {runs} --duration 0")) <= TOLERANCE


def test_the_published_figures_are_those_beside_the_reference_rows():
    beside = {
        (int(row["agents"]), int(row["threshold"] or 0) or None, int(row["published"]))
        for row in ROWS
    }
    assert beside == {*paper.TABLE_I, *paper.FIGURE_1}
