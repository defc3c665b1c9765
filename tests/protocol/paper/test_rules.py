"""The pure rules against a second transcription of the paper's pseudo-code.

The transcription shares no code with the rules. It changes agents in place, a statement for each
line of the paper, and is compared with the rules on every small state.
"""

import math
import sys
from dataclasses import dataclass
from itertools import pairwise, product
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maxgossip.protocol.paper import counter, hybrid, timeout
from maxgossip.protocol.paper.rules import RULES
from maxgossip.protocol.paper.smoothing import HALF_LIVES, Smoother
from maxgossip.protocol.paper.state import KAPPA_MAX, State, join
from maxgossip.protocol.paper.threshold import threshold_at
from maxgossip.protocol.settings import THRESHOLD_MAX, parse_threshold
from maxgossip.protocol.values import (
    INT64_MAX,
    INT64_MIN,
    check_value,
    is_value,
    orient,
    parse_value,
    random_value,
)

seeded = settings(derandomize=True, deadline=None, database=None)
values = st.integers(INT64_MIN, INT64_MAX) | st.floats(allow_nan=False, allow_infinity=False)
both_ties = pytest.mark.parametrize("tie", ["min", "keep"])

T_STAR = 2
NEVER = 99  # a threshold that no age here reaches


@dataclass
class Agent:
    x: int
    kappa: int
    y: int
    age: int

    @property
    def state(self):
        return State(self.kappa, self.y, self.age)


def algorithm_3(m, kappa_l):
    if kappa_l < m.kappa:
        pass
    elif kappa_l >= m.kappa:
        m.y = m.x
        m.kappa = kappa_l + 1


def algorithm_4(i, j):
    if i.kappa == j.kappa:
        i.y = j.y = max(i.y, j.y)
    elif i.kappa > j.kappa:
        i.y = j.y = max(i.y, j.x)
        j.kappa = i.kappa
    else:
        i.y = j.y = max(i.x, j.y)
        i.kappa = j.kappa


def algorithm_6(i, t_star):
    age_at_t = i.age
    if i.y == i.x:
        i.age = 0
        i.y = i.x
    else:
        i.age = age_at_t + 1
    if age_at_t == t_star:
        i.y = i.x
        i.age = 0


def algorithm_7(i, j, t_star_i, t_star_j, tie):
    algorithm_6(i, t_star_i)
    algorithm_6(j, t_star_j)
    if i.y > j.y:
        j.y = i.y
        j.age = i.age
    elif j.y > i.y:  # the paper repeats the first condition here
        i.y = j.y
        i.age = j.age
    elif j.y == i.y and tie == "min":
        i.age = j.age = min(i.age, j.age)


def agents(kappas=1, ages=1):
    """Four values give two agents' x and y every order. No agent ever has y < x."""
    for x, kappa, y, age in product(range(4), range(kappas), range(4), range(ages)):
        if y >= x:
            yield Agent(x, kappa, y, age)


def pairs(kappas=1, ages=1):
    for i, j in product(agents(kappas, ages), repeat=2):
        yield Agent(**vars(i)), Agent(**vars(j))


def gossip(algorithm, i, j, t_star_i=T_STAR, t_star_j=T_STAR, tie="min"):
    return RULES[algorithm].gossip(i.state, i.x, j.state, j.x, t_star_i, t_star_j, tie)


def test_algorithms_1_2_and_5_start_an_agent_at_its_own_value():
    assert join(7) == State(kappa=0, y=7, age=0)


@pytest.mark.parametrize("algorithm", ["counter", "hybrid"])
def test_a_last_message_is_algorithm_3(algorithm):
    for kappa_l in range(4):
        for m in agents(kappas=3):
            after = RULES[algorithm].departure(m.state, m.x, kappa_l)
            algorithm_3(m, kappa_l)
            assert after == m.state


def test_every_counter_agent_asks_for_a_reset_but_under_hybrid_only_a_holder():
    for own in agents(kappas=2):
        assert RULES["counter"].asks_for_reset(own.state, own.x)
        assert RULES["hybrid"].asks_for_reset(own.state, own.x) == (own.y == own.x)


def test_a_last_message_clears_the_age_only_with_the_estimate():
    assert counter.departure(State(1, 9, 5), 3, 1) == State(2, 3, 0)
    assert counter.departure(State(1, 9, 5), 3, 0) == State(1, 9, 5)


def test_kappa_stops_at_what_a_datagram_can_hold():
    assert counter.departure(join(1), 1, KAPPA_MAX).kappa == KAPPA_MAX


def test_counter_gossip_is_algorithm_4():
    for i, j in pairs(kappas=3):
        after = gossip("counter", i, j)
        algorithm_4(i, j)
        assert after == (i.state, j.state)


def test_classic_gossip_takes_the_larger_estimate():
    for i, j in pairs():
        assert gossip("classic", i, j) == (State(0, max(i.y, j.y), 0),) * 2


def test_only_the_algorithms_that_have_them_get_a_last_message_or_a_timer():
    assert {name for name, rules in RULES.items() if rules.departure} == {"counter", "hybrid"}
    assert {name for name, rules in RULES.items() if rules.update_timer} == {"timeout", "hybrid"}


@pytest.mark.parametrize("algorithm", ["timeout", "hybrid"])
def test_the_timer_is_algorithm_6(algorithm):
    for t_star in range(1, 5):
        for i in agents(kappas=2, ages=t_star + 1):
            after = RULES[algorithm].update_timer(i.state, i.x, t_star)
            algorithm_6(i, t_star)
            assert after == i.state


def test_an_age_beyond_the_threshold_resets_too():
    """It can come from an agent with a larger threshold, and the paper's = would never fire."""
    assert timeout.update_timer(State(0, 9, 30), 1, 20) == State(0, 1, 0)


@both_ties
@pytest.mark.parametrize("thresholds", [(T_STAR, T_STAR), (T_STAR, NEVER), (NEVER, T_STAR)])
@pytest.mark.parametrize("algorithm", ["timeout", "hybrid"])
def test_gossip_at_equal_kappa_is_algorithm_7(algorithm, thresholds, tie):
    for i, j in pairs(ages=T_STAR + 1):
        after = gossip(algorithm, i, j, *thresholds, tie)
        algorithm_7(i, j, *thresholds, tie)
        assert after == (i.state, j.state)


@both_ties
def test_hybrid_gossip_is_algorithm_4_until_an_estimate_times_out(tie):
    for i, j in pairs(kappas=2, ages=3):
        after = gossip("hybrid", i, j, NEVER, NEVER, tie)
        algorithm_4(i, j)
        assert [(state.kappa, state.y) for state in after] == [(i.kappa, i.y), (j.kappa, j.y)]


@both_ties
def test_in_hybrid_gossip_the_lower_kappa_starts_afresh_and_then_runs_algorithm_7(tie):
    for i, j in pairs(kappas=2, ages=T_STAR + 1):
        after = gossip("hybrid", i, j, tie=tie)
        for low, high in ((i, j), (j, i)):
            if low.kappa < high.kappa:
                low.kappa, low.y, low.age = high.kappa, low.x, 0
        algorithm_7(i, j, T_STAR, T_STAR, tie)
        assert after == (i.state, j.state)


@pytest.mark.parametrize(
    ("algorithm", "kappas", "ages"),
    [("classic", 1, 1), ("counter", 3, 1), ("timeout", 1, 3), ("hybrid", 2, 3)],
)
def test_three_merges_end_in_the_state_of_the_atomic_exchange(algorithm, kappas, ages):
    rules = RULES[algorithm]
    for i, j in pairs(kappas, ages):
        request, replier = (
            rules.update_timer(agent.state, agent.x, T_STAR) if rules.update_timer else agent.state
            for agent in (i, j)
        )
        reply = rules.merge(replier, j.x, request)
        third = rules.merge(request, i.x, reply)
        assert (third, rules.merge(reply, j.x, third)) == gossip(algorithm, i, j)


@pytest.mark.parametrize(("merge", "ages"), [(counter.merge, 1), (hybrid.merge, 3)])
def test_a_merge_takes_nothing_from_a_lower_kappa_and_a_repeat_changes_nothing(merge, ages):
    for own, heard in pairs(kappas=2, ages=ages):
        once = merge(own.state, own.x, heard.state)
        assert once == own.state or heard.kappa >= own.kappa
        assert merge(once, own.x, heard.state) == once


@pytest.mark.parametrize("algorithm", RULES)
def test_a_changed_value_is_never_above_the_estimate_and_the_old_one_is_not_kept(algorithm):
    for own, x_new in product(agents(kappas=2), range(-1, 5)):
        after = RULES[algorithm].change_value(own.state, own.x, x_new)
        asks = algorithm == "counter" or (algorithm == "hybrid" and own.y == own.x)
        announced = x_new < own.x and asks
        assert after.kappa == own.kappa + announced
        assert after.y == (x_new if announced or own.y == own.x else max(own.y, x_new))
        assert after.age == (0 if after.y == x_new else own.state.age)


def test_a_fixed_threshold_depends_on_nothing():
    assert {threshold_at(7, size, size) for size in (0, 1, 10**6)} == {7}


@pytest.mark.parametrize(
    "at", [lambda n: threshold_at("auto", n, 5), lambda n: threshold_at("grow", 5, n)]
)
def test_auto_and_grow_rise_without_limit_but_only_as_a_logarithm(at):
    assert all(1 <= at(n) <= at(n + 1) for n in range(1000))
    rises = [at(1000 * n) - at(n) for n in (10**3, 10**6, 10**9)]
    assert min(rises) > 0 and max(rises) - min(rises) <= 1


def test_auto_reads_only_the_size_and_grow_only_the_exchanges():
    assert threshold_at("auto", 25, 0) == threshold_at("auto", 25, 10**6)
    assert threshold_at("grow", 1, 50) == threshold_at("grow", 10**6, 50)


def test_a_threshold_is_a_word_or_a_whole_number():
    texts = ("auto", "grow", "1", 40, str(THRESHOLD_MAX))
    assert [parse_threshold(text) for text in texts] == ["auto", "grow", 1, 40, THRESHOLD_MAX]


@pytest.mark.parametrize("bad", ["", "0", "-3", "1.5", "²", "Auto", 2.0, True, THRESHOLD_MAX + 1])
def test_any_other_threshold_is_refused(bad):
    with pytest.raises(ValueError, match="not auto, grow or a whole number"):
        parse_threshold(bad)


def test_the_smoothed_estimate_halves_its_gap_each_half_life_and_comes_to_rest():
    smoother = Smoother(2, 900, now=0)
    smoother.follow(100, now=10)
    assert [smoother.at(now) for now in (10, 12, 14)] == [900, 500, 300]
    at_rest = smoother.at(10 + 2 * HALF_LIVES)
    assert (at_rest, type(at_rest)) == (100, int)


@pytest.mark.parametrize(("y", "expected"), [(700, [700, 700]), (300, [500, 400]), (0, [500, 250])])
def test_a_change_during_a_fall_goes_on_from_where_the_fall_had_got_to(y, expected):
    smoother = Smoother(2, 900, now=0)
    smoother.follow(100, now=0)
    smoother.follow(y, now=2)
    assert [smoother.at(2), smoother.at(4)] == expected


@seeded
@given(st.lists(values, min_size=2, max_size=6), st.floats(0, 12))
def test_the_smoothed_estimate_stays_between_the_estimate_and_where_it_was(estimates, pause):
    smoother = Smoother(1, estimates[0], now=0)
    for y, (now, later) in zip(estimates, pairwise(pause * k for k in range(7)), strict=False):
        before = smoother.at(now)
        smoother.follow(y, now)
        assert y <= smoother.at(later) <= max(before, y)


def test_a_fall_across_all_floats_does_not_overflow():
    smoother = Smoother(1, sys.float_info.max, now=0)
    smoother.follow(-sys.float_info.max, now=0)
    assert smoother.at(1) == 0


@seeded
@given(values)
def test_a_value_read_from_text_keeps_its_type_and_every_digit(value):
    assert is_value(value)
    assert repr(parse_value(repr(value))) == repr(value)


@pytest.mark.parametrize("bad", [INT64_MAX + 1, INT64_MIN - 1, math.nan, math.inf, True, None, ""])
def test_anything_else_is_not_a_value(bad):
    assert not is_value(bad)
    with pytest.raises(ValueError, match="is not a"):
        check_value(bad)
    with pytest.raises(ValueError, match="is not a"):
        parse_value(str(bad))


@pytest.mark.parametrize("plain", [int, float])
def test_a_subclass_of_a_number_becomes_the_plain_type(plain):
    assert type(check_value(type("Reading", (plain,), {})(3))) is plain


def test_random_values_are_the_papers_integers_from_0_to_1000():
    rng = Random(1)
    assert {random_value(rng) for _ in range(20_000)} == set(range(1001))


@seeded
@given(st.lists(values, min_size=1, max_size=5))
def test_the_maximum_of_oriented_values_is_the_aggregate(held):
    for name, aggregate in (("max", max), ("min", min)):
        assert orient(max(orient(value, name) for value in held), name) == aggregate(held)


@pytest.mark.parametrize(("tie", "age"), [("min", 1), ("keep", 5)])
def test_a_hybrid_merge_follows_the_rule_for_ties(tie, age):
    assert hybrid.merge(State(0, 9, 5), 3, State(0, 9, 1), tie) == State(0, 9, age)
