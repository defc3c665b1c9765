"""Readiness, leadership and agents with no value, as the library offers them."""

import asyncio
import logging
import threading
from contextlib import AsyncExitStack

import pytest

from maxgossip import Agent, Change, Coordinator
from maxgossip.node.commands.job import Command
from maxgossip.node.daemon import Daemon, Hooks
from maxgossip.node.role import Role
from tests.machines import EVERY_ALGORITHM
from tests.node.support import FREE, INTERVAL, agents_with, agree, named, until

pytestmark = [pytest.mark.timeout(60), pytest.mark.usefixtures("quick_departures")]
every_algorithm = pytest.mark.parametrize("algorithm", EVERY_ALGORITHM)


def watch(value, *peers, **options):
    addresses = [peer.address for peer in peers]
    options = {"bind": FREE, "interval": INTERVAL, "failure_timeout": 5} | options
    return Agent(value, peers=addresses, algorithm="watch", **options)


class Job:
    """Notes each start and end. Its clean-up lasts until `may_end` is set."""

    def __init__(self, name, notes):
        self.name, self.notes = name, notes
        self.cleaning, self.may_end = asyncio.Event(), asyncio.Event()

    async def __call__(self):
        self.notes.append(f"{self.name} starts")
        try:
            await asyncio.Event().wait()
        finally:
            self.cleaning.set()
            await self.may_end.wait()
            self.notes.append(f"{self.name} ends")


async def some_gossip(agent):
    heard = agent.status()["received"]
    await until(lambda: agent.status()["received"] > heard + 10)


@every_algorithm
async def test_a_ready_newcomer_knows_that_it_does_not_hold(algorithm):
    options = {"algorithm": algorithm, "interval": INTERVAL}
    async with Agent(9, bind=FREE, **options) as old, Agent(1, peers=old.address, **options) as new:
        assert new.is_holder and await anext(new.changes()) == Change(1, new.holder, True)
        await new.ready()
        assert (new.estimate, new.is_holder) == (9, False)


@every_algorithm
async def test_a_coordinator_tells_an_agent_that_it_is_alone(algorithm):
    events = []
    options = {"algorithm": algorithm, "interval": INTERVAL, "on_event": events.append}
    async with Coordinator(FREE) as hub, Agent(1, coordinator=hub.address, **options) as agent:
        await agent.ready()
        assert named(events, "ready") == [{"reason": "alone"}]


async def test_an_agent_that_nobody_answers_is_never_ready_and_logs_why(deaf_address, caplog):
    async with watch(1, coordinator=deaf_address, failure_timeout=None) as agent:
        waiting = asyncio.create_task(agent.ready())
        await until(lambda: "not_ready" in caplog.text)
        assert agent.is_holder and not (agent.is_leader or waiting.done())
    with pytest.raises(RuntimeError, match="has left"):
        await waiting
    assert "no coordinator answers" in caplog.text


async def test_only_warnings_go_to_the_standard_logger_and_only_with_no_on_event(caplog):
    caplog.set_level(logging.DEBUG, "maxgossip")
    async with Agent(1, on_event=lambda _: None), Agent(1):
        pass
    (record,) = caplog.records
    assert (record.name, record.levelname) == ("maxgossip", "WARNING")
    assert record.getMessage().startswith("no_contacts")


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"failure_timeout": 2, "threshold": 9}, ["failure_timeout"]),
        ({"algorithm": "counter", "threshold": 9, "margin": 1}, ["threshold", "margin"]),
        ({"algorithm": "watch", "failure_timeout": 2, "threshold": 9}, ["threshold"]),
        ({"algorithm": "watch", "lifeline": False, "pause_timeout": 5}, ["pause_timeout"]),
        ({"algorithm": "watch", "pause_timeout": 5, "min_agents": 2}, []),
    ],
    ids=str,
)
async def test_an_option_that_the_algorithm_ignores_is_warned_of(options, idle):
    events = []
    async with Agent(1, on_event=events.append, **options):
        assert [fields["setting"] for fields in named(events, "no_effect")] == idle


@pytest.mark.parametrize("algorithm", ["hybrid", "counter", "timeout"])
async def test_the_papers_algorithms_have_no_leader_and_say_so(algorithm):
    async with Agent(1, algorithm=algorithm) as agent:
        complaint = f'needs algorithm="watch", not "{algorithm}"'
        with pytest.raises(RuntimeError, match=complaint):
            _ = agent.is_leader
        with pytest.raises(RuntimeError, match=complaint):
            await agent.lead(Job("a", []))


@every_algorithm
async def test_an_agent_with_no_value_follows_and_never_holds(algorithm):
    options = {"algorithm": algorithm, "interval": INTERVAL}
    async with Agent(None, bind=FREE, **options) as observer:
        assert await anext(observer.changes()) == Change(None, None, False)
        async with Agent(-7, peers=observer.address, **options) as worker:
            await agree([observer], -7)
            assert (observer.value, observer.is_holder) == (None, False)
            worker.set_value(None)
            await agree([observer, worker], None)
            assert not (worker.is_holder or observer.is_holder)
            worker.set_value(-8)
            await agree([observer, worker], -8)


async def test_one_of_equals_leads_and_a_newcomer_does_not_preempt_it():
    async with AsyncExitStack() as stack:
        first = await stack.enter_async_context(watch(0))
        await until(lambda: first.is_leader)
        others = [await stack.enter_async_context(watch(0, first)) for _ in range(8)]
        await until(lambda: all(each.status()["leader"] == first.name for each in others))
        await some_gossip(first)
        assert [each.is_leader for each in (first, *others)] == [True] + [False] * 8
    assert not first.is_leader


async def test_changes_tell_nothing_of_readiness_or_leadership():
    async with agents_with(1, algorithm="watch") as (agent,):
        changes = agent.changes()
        assert (await anext(changes)).estimate == 1 and not agent.is_leader
        following = asyncio.ensure_future(anext(changes))
        await until(lambda: agent.is_leader)
        agent.set_value(2)
        assert (await following).estimate == 2


@pytest.mark.parametrize("cause", ["outranked", "no_value", "leaving", "cancelled_twice"])
async def test_the_next_job_starts_only_after_the_last_ones_clean_up(cause):
    notes, done = [], asyncio.Event()
    old, old_job, new_job = watch(5), Job("old", notes), Job("new", notes)
    new_job.may_end.set()

    async def live():
        async with old:
            leading = asyncio.create_task(old.lead(old_job))
            await done.wait()
        return await leading

    life = asyncio.create_task(live())
    await until(lambda: notes)
    async with watch(1, old, failure_timeout=1, pause_timeout=60) as new:
        leading = asyncio.create_task(new.lead(new_job))
        await new.ready()
        if cause == "outranked":
            new.set_value(9)
        elif cause == "no_value":
            old.set_value(None)
        else:
            done.set()
        await old_job.cleaning.wait()
        if cause == "cancelled_twice":
            life.cancel()
        new.set_value(9)
        await some_gossip(new)
        assert (old.is_leader, new.is_leader, notes) == (False, False, ["old starts"])
        old_job.may_end.set()
        await until(lambda: len(notes) == 3)
        done.set()
        await asyncio.wait([life])
    assert await leading is None
    assert notes == ["old starts", "old ends", "new starts", "new ends"]


async def test_a_job_starts_again_when_the_role_returns_and_its_result_ends_lead():
    starts = []

    async def job():
        starts.append(agent.value)
        if len(starts) == 1:
            agent.set_value(None)
            agent.set_value(2)
            await asyncio.Event().wait()
        return "done"

    async with watch(1) as agent:
        assert (await agent.lead(job), starts) == ("done", [1, 2])


@pytest.mark.parametrize("when", ["call", "run", "clean-up"])
async def test_a_jobs_error_comes_out_of_lead_and_blocks_no_successor(when):
    async def job():
        try:
            if when == "clean-up":
                old.set_value(None)
                await asyncio.Event().wait()
        finally:
            raise ZeroDivisionError

    async with watch(1) as old:
        with pytest.raises(ZeroDivisionError):
            await old.lead((lambda: 1 / 0) if when == "call" else job)
        async with watch(2, old) as new:
            await until(lambda: new.is_leader)


async def test_no_job_starts_on_a_role_that_was_lost_a_datagram_ago():
    notes = []
    job = Job("late", notes)
    job.may_end.set()
    async with watch(1) as agent:
        await until(lambda: agent.is_leader)
        leading = asyncio.create_task(agent.lead(job))
        # As after a datagram: the machine has moved, and the driver reports that a turn later.
        agent._machine.set_value(None, agent._machine.endpoint.now)
        await until(lambda: not agent._states.latest.is_leader)
    assert (await leading, notes) == (None, [])


async def test_a_clean_up_that_outlasts_the_grace_is_warned_of():
    events, job = [], Job("slow", [])
    async with watch(1, grace=0.05, on_event=events.append) as agent:
        leading = asyncio.create_task(agent.lead(job))
        await until(lambda: job.notes)
        leading.cancel()
        try:
            await until(lambda: named(events, "slow_to_stop"))
            assert not leading.done()
        finally:
            job.may_end.set()
    assert job.notes == ["slow starts", "slow ends"]


async def test_a_coroutine_for_a_job_is_refused_before_the_agent_leads():
    coroutine = Job("a", [])()
    async with watch(None) as agent:
        with pytest.raises(TypeError, match=r"lead\(job\), not lead\(job\(\)\)"):
            await agent.lead(coroutine)
    coroutine.close()


async def test_a_job_that_raises_is_logged_and_the_work_goes_on_elsewhere_until_lead_is_called():
    events, ran = [], []

    async def failing():
        raise ConnectionError("gone")

    async def healthy():
        ran.append((old.is_leader, new.is_leader))

    async with watch(2, on_event=events.append) as old, watch(1, old) as new:
        await until(lambda: old.is_leader)
        with pytest.raises(ConnectionError):
            await old.lead(failing)
        assert named(events, "job_failed")[0]["error"] == "ConnectionError('gone')"
        old.set_value(3)
        await new.lead(healthy)
        await old.lead(healthy)
    assert ran == [(False, True), (True, False)]


async def test_blocking_work_holds_the_handover():
    began, may_end = threading.Event(), threading.Event()

    def batch():
        began.set()
        may_end.wait(30)

    async with watch(2) as old, watch(1, old) as new:
        leading = asyncio.create_task(old.lead(lambda: old.to_thread(batch)))
        await until(began.is_set)
        old.set_value(None)
        await some_gossip(new)
        held = not new.is_leader
        may_end.set()
        await until(lambda: new.is_leader)
    assert held and await leading is None


async def test_a_job_never_begins_without_a_token_though_the_role_goes_just_before():
    async def job():
        return agent.token

    async with watch(1) as agent:
        await until(lambda: agent.is_leader)
        for value in (None, 1):
            asyncio.get_running_loop().call_soon(agent.set_value, value)
        assert await agent.lead(job) == agent.token is not None


async def test_a_command_gets_its_terms_token_though_the_role_goes_as_it_starts(monkeypatch):
    start_work, tokens = Role.start_work, []

    def then_resign(role):
        allowed = start_work(role)
        tokens.append(role.token)
        role.resign()
        return allowed

    async def token_of(job, variables):
        return variables["MAXGOSSIP_TOKEN"]

    monkeypatch.setattr(Role, "start_work", then_resign)
    monkeypatch.setattr("maxgossip.node.commands.job.Job.run", token_of)
    hooks = Hooks(None, 1, 3, None, 1)
    async with Daemon(1, hooks, False, algorithm="watch", bind=FREE, interval=INTERVAL) as agent:
        assert [await agent.run_command(Command(["true"]))] == [f"{token:d}" for token in tokens]
