from collections import Counter
from itertools import islice, permutations
from random import Random

import pytest

from maxgossip.lab.model.graphs import SHAPES, Complete, Sparse, grid, ring


def reachable(graph, start):
    seen, frontier = {start}, [start]
    while frontier:
        fresh = set(graph.neighbours(frontier.pop())) - seen
        seen |= fresh
        frontier += fresh
    return seen


@pytest.mark.parametrize("shape", SHAPES)
def test_a_graph_is_connected_whoever_leaves(shape):
    for agents in (3, 4, 5, 7, 10, 17):
        for leaver in range(agents):
            graph = SHAPES[shape].build(agents, Random(leaver))
            assert reachable(graph, 0) == set(range(agents))
            graph.remove(leaver)
            survivors = set(range(agents)) - {leaver}
            assert reachable(graph, min(survivors)) == survivors
            assert all(
                i != j and leaver not in (i, j) for i, j in islice(graph.pairs(Random(0)), 50)
            )


def test_the_neighbours_of_a_leaving_hub_link_up():
    star = Sparse([(0, 1), (0, 2), (0, 3), (1, 2)])
    star.remove(0)
    assert sorted(star.edges) == [(1, 2), (2, 3)]


def test_a_grid_has_rows_and_columns_and_does_not_wrap():
    assert [grid(8).neighbours(i) for i in (0, 2, 4, 7)] == [[1, 3], [1, 5], [1, 3, 5, 7], [4, 6]]


@pytest.mark.parametrize(
    ("graph", "edges"),
    [
        (Complete(4), set(permutations(range(4), 2))),
        (ring(4), {(i, (i + hop) % 4) for i in range(4) for hop in (1, 3)}),
    ],
)
def test_each_edge_is_as_likely_in_each_direction(graph, edges):
    counts = Counter(islice(graph.pairs(Random(1)), 2000 * len(edges)))
    assert set(counts) == edges
    assert all(1800 < count < 2200 for count in counts.values())
