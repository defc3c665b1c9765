"""The warning that an estimate does not hold still."""

import pytest

from maxgossip.protocol.paper.exchange import Confirm
from tests.machines import agent, logged, wake
from tests.protocol.paper.test_ageing import hear


def wait(machine, intervals):
    for _ in range(intervals):
        wake(machine)


def warnings(machine):
    return [(e.level, e.fields["cause"]) for e in machine.endpoint.events if e.name == "unsteady"]


def time_out(machine, y, after):
    wait(machine, after - 1)
    hear(machine, Confirm(0, y, 5))
    wake(machine)


@pytest.mark.parametrize(
    ("gaps", "warns"),
    [
        ([6] * 3, False),
        ([6] * 4, True),
        ([6] * 12, True),
        ([1] * 18, False),
        ([5] * 6, False),
        ([6, 6, 6, 1000], True),
        ([6, 6, 1001, 6, 6], False),
        ([6, 6, 1001, 6, 6, 6], True),
    ],
)
def test_a_value_that_times_out_four_separate_times_draws_one_warning(gaps, warns):
    machine = agent("hybrid", 1, threshold=5)
    for gap in gaps:
        time_out(machine, 9, gap)
    assert warnings(machine) == [("warning", "timeouts")] * warns


@pytest.mark.parametrize(("values", "warns"), [(16, True), (17, False)])
def test_only_the_latest_values_are_remembered(values, warns):
    machine = agent("hybrid", 1, threshold=5)
    for y in [*range(10, 10 + values)] * 4:
        time_out(machine, y, 1)
    assert bool(warnings(machine)) == warns


@pytest.mark.parametrize("algorithm", ["timeout", "hybrid"])
def test_the_hint_names_the_threshold_and_the_options_that_help(algorithm):
    machine = agent(algorithm, 1, threshold=5)
    for _ in range(4):
        time_out(machine, 9, 6)
    (line,) = logged(machine, "unsteady")
    assert "T* = 5" in line["hint"] and "raise --threshold" in line["hint"]
    assert line["hint"].endswith("--algorithm hybrid") == (algorithm == "timeout")


@pytest.mark.parametrize("algorithm", ["counter", "timeout", "hybrid"])
@pytest.mark.parametrize(
    ("gaps", "warns"),
    [
        ([1] * 4, False),
        ([100] * 5, True),
        ([1] * 12, True),
        ([1, 101, 1, 1, 1], False),
        ([101, 1, 1, 1, 1], True),
    ],
)
def test_a_holder_whose_value_keeps_falling_warns_once(algorithm, gaps, warns):
    holder = agent(algorithm, 99)
    for gap in gaps:
        wait(holder, gap)
        holder.set_value(holder.value - 1, holder.endpoint.now)
    assert warnings(holder) == [("warning", "falling_value")] * warns
    assert all("--algorithm watch" in line["hint"] for line in logged(holder, "unsteady"))


def test_a_second_spell_of_the_same_cause_draws_no_second_warning():
    holder = agent("hybrid", 99)
    for gap in [101, 1, 1, 1, 1] * 2:
        wait(holder, gap)
        holder.set_value(holder.value - 1, holder.endpoint.now)
    assert len(warnings(holder)) == 1


def test_a_holder_that_keeps_withdrawing_its_value_warns_too():
    holder = agent("hybrid", 99)
    for value in (None, 99) * 5:
        assert warnings(holder) == [] or value
        holder.set_value(value, 0)
    assert warnings(holder) == [("warning", "falling_value")]


@pytest.mark.parametrize("algorithm", ["counter", "timeout", "hybrid"])
def test_a_bystanders_falls_matter_only_under_counter_and_rises_never(algorithm):
    bystander, holder = agent(algorithm, 50), agent(algorithm, 50)
    for step in range(1, 9):
        hear(bystander, Confirm(bystander.algorithm.state.kappa, 99, 0))
        bystander.set_value(50 - step, 0)
        holder.set_value(50 + step, 0)
    assert (bool(warnings(bystander)), warnings(holder)) == (algorithm == "counter", [])
