import pytest

from tests.protocol.paper.interleavings import search
from tests.protocol.paper.literal_port import plant_lost_reply_fault


@pytest.mark.slow
def test_no_interleaving_leaves_a_departed_value_at_the_highest_kappa():
    states, counterexample = search(most_in_flight=2)
    assert counterexample is None
    assert states > 10_000


def test_the_search_finds_the_lost_reply_fault(monkeypatch):
    plant_lost_reply_fault(monkeypatch)
    _, counterexample = search(most_in_flight=1)
    assert counterexample is not None
    assert any(b"offer" in move[-1] for move in counterexample if len(move) == 3)
