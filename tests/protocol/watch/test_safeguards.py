"""Rules that a healthy cluster never shows the need of. Each also runs with its rule broken."""

import inspect
import sys
import textwrap

import pytest

from maxgossip.protocol.watch import duty, gossip, relay, retired, watcher
from maxgossip.protocol.watch.messages import Push, Reply, Request
from tests.protocol.watch.bench import Bench, card, gone


def test_pushes_come_in_bursts_of_four_and_then_two_an_interval():
    bench = Bench(peers=[2])
    for step in range(100):
        bench.run(step / 50)
        bench.machine.set_value(step + 2, bench.now)
        bench.collect()
    bench.run(10)
    assert bench.times(Push) == pytest.approx([0, 0.02, 0.04, 0.06, 0.5, 1, 1.5, 2])


def test_a_verdict_on_the_holder_is_checked_before_it_is_believed():
    bench = Bench()
    bench.learn(50)
    bench.hear(Push([], [gone(50, 100)]))
    bench.run(0.2)
    assert bench.ranking == [50, 1]
    bench.run(0.26)
    assert bench.ranking == [1]


def test_an_agent_that_has_just_entered_the_best_four_does_not_probe_yet():
    bench = Bench()
    bench.learn(50)
    bench.run(2.1)
    assert bench.times(Request, 50) == [2]


def test_a_watcher_that_wakes_late_probes_once_more_before_its_verdict():
    bench = Bench()
    bench.learn(50)
    bench.run(3.4)
    assert len(bench.times(Request, 50)) == 12
    assert 50 in dict(bench.wake(8))
    bench.hear(Reply([(card(50), 8_000_000, 0)], []), 50)
    bench.run(8.4)
    assert (bench.ranking, bench.logged("verdict")) == ([50, 1], [])


def test_a_verdict_also_retires_later_records_that_the_watcher_never_saw():
    bench = Bench()
    bench.learn(50, stamp=0)
    bench.run(4)
    bench.learn(50, stamp=3_499_000)
    assert bench.ranking == [1]
    bench.learn(50, stamp=3_501_000)
    assert bench.ranking == [50, 1]


def test_only_the_latest_256_notices_are_kept():
    bench = Bench()
    for id in range(1000, 1300):
        bench.hear(Push([], [gone(id, 1)]))
    assert list(bench.watch.table.retired.kept) == list(range(1044, 1300))


def test_at_most_32_probes_are_made_for_others_at_a_time():
    bench = Bench()
    bench.learn(50)
    for port in range(100, 140):
        bench.hear(Request([], [], 50), port)
    assert len(bench.times(Request, 50)) == 32


def edit(owner, method, old, new):
    def plant(monkeypatch):
        source = textwrap.dedent(inspect.getsource(getattr(owner, method)))
        if old not in source:
            raise LookupError(f"{method} no longer says {old!r}")
        scope = {}
        exec(source.replace(old, new), vars(sys.modules[owner.__module__]), scope)
        monkeypatch.setattr(owner, method, scope[method])

    return plant


def constant(module, name, value):
    return lambda monkeypatch: monkeypatch.setattr(module, name, value)


BREAKS = {
    test_pushes_come_in_bursts_of_four_and_then_two_an_interval: constant(gossip, "PUSH_EVERY", 0),
    test_a_verdict_on_the_holder_is_checked_before_it_is_believed: edit(
        watcher.Watcher, "hear_gone", "if notice.raised_by is None", "if True"
    ),
    test_an_agent_that_has_just_entered_the_best_four_does_not_probe_yet: constant(
        duty, "TENURE", 0
    ),
    test_a_watcher_that_wakes_late_probes_once_more_before_its_verdict: edit(
        watcher.Watcher, "_has_time", "or (late", "or (False"
    ),
    test_a_verdict_also_retires_later_records_that_the_watcher_never_saw: edit(
        watcher.Watcher,
        "_accuse",
        "entry.stamp_at(self._context.endpoint.now + ahead)",
        "entry.stamp",
    ),
    test_only_the_latest_256_notices_are_kept: constant(retired, "MOST_RETIRED", 10**9),
    test_at_most_32_probes_are_made_for_others_at_a_time: constant(relay, "MOST_ASKS", 10**9),
}


@pytest.mark.simulated  # not for `make mutate`, which rewrites the source that this edits
@pytest.mark.parametrize("test", BREAKS, ids=lambda test: test.__name__)
def test_each_fails_with_its_rule_broken(test, monkeypatch):
    BREAKS[test](monkeypatch)
    with pytest.raises(AssertionError):
        test()
