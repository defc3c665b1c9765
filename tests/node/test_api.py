import asyncio
import logging
import signal
import socket
import time
from contextlib import suppress

import pytest
import structlog

from maxgossip import Agent, Change, Coordinator, Holder
from tests.machines import EVERY_ALGORITHM
from tests.node.support import FREE, INTERVAL, agents_with, agree, named, request, until, write_key

every_algorithm = pytest.mark.parametrize("algorithm", EVERY_ALGORITHM)


@every_algorithm
async def test_leaving_the_block_is_a_graceful_departure(algorithm):
    events = []
    async with agents_with(1, 2, algorithm=algorithm) as agents:
        options = {"algorithm": algorithm, "interval": INTERVAL, "on_event": events.append}
        async with Agent(9, peers=agents[0].address, **options) as guest:
            await agree(agents, 9)
            assert guest.is_holder and not agents[0].is_holder
        assert named(events, "left")[0]["acknowledged"] == (algorithm != "timeout")
        await agree(agents, 2)


@every_algorithm
@pytest.mark.parametrize("sign", [1, -1], ids=["max", "min"])
async def test_a_value_set_through_the_api_reaches_every_agent(algorithm, sign):
    values = [sign * value for value in (10, 20, 30, 40)]
    aggregate = "max" if sign == 1 else "min"
    async with agents_with(*values, algorithm=algorithm, aggregate=aggregate) as agents:
        for agent, value, expected in ((3, 35, 35), (3, 5, 30), (0, 2**63 - 1, 2**63 - 1)):
            agents[agent].set_value(sign * value)
            await agree(agents, sign * expected)


async def test_watch_names_the_holder_and_the_runners_up():
    async with agents_with(1, 2, 3, 4, 5, algorithm="watch") as agents:
        best, *rest = [Holder(a.name, a.address, a.value) for a in reversed(agents)]
        await until(lambda: all((a.holder, a.runners_up) == (best, rest[:3]) for a in agents))


async def test_the_papers_agents_name_no_holder():
    async with agents_with(1, 2) as (low, _):
        assert (low.holder, low.runners_up) == (None, [])


async def test_fifty_agents_share_a_process():
    async with agents_with(*range(50), interval=0.1) as agents:
        assert len({agent.address for agent in agents}) == 50
        agents[-1].set_value(-1)
        await agree(agents, 48)


async def test_a_slow_reader_of_changes_skips_to_the_latest_and_ends_with_the_agent():
    async with Agent(0) as agent:
        slow, other = agent.changes(), agent.changes()
        assert await anext(slow) == Change(0, None, True)
        for value in range(1, 1001):
            agent.set_value(value)
        assert (await anext(slow)).estimate == (await anext(other)).estimate == 1000
        waiting = asyncio.ensure_future(anext(slow, "ended"))
    assert await waiting == "ended"


async def test_the_host_programs_signals_logging_and_output_are_left_alone(tmp_path, capfd, caplog):
    def settings():
        handlers = [signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)]
        return handlers, list(logging.root.handlers), logging.root.level, structlog.is_configured()

    before, tasks = settings(), asyncio.all_tasks()
    async with agents_with(1, 2, http=FREE, key_file=write_key(tmp_path / "key")) as (agent, _):
        assert (await request(agent.http_address, "GET", "/nothing"))[0] == 404
        assert settings() == before
    await until(lambda: asyncio.all_tasks() == tasks)
    assert (*capfd.readouterr(), caplog.records) == ("", "", [])


async def test_a_cancelled_block_still_departs_and_frees_its_port():
    async with agents_with(1, algorithm="counter") as agents:
        guest = Agent(9, peers=agents[0].address, algorithm="counter", interval=INTERVAL)

        async def stay():
            async with guest:
                await asyncio.Event().wait()

        task = asyncio.create_task(stay())
        await agree(agents, 9)
        task.cancel()
        await asyncio.wait([task])
        await agree(agents, 1)
        async with Coordinator(guest.address) as successor:
            assert successor.address == guest.address


async def test_a_departure_is_logged_before_any_peer_can_log_its_effect():
    waiting = {}
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 0))
        peer.setblocking(False)

        def note_datagrams(event):
            with suppress(BlockingIOError):
                while True:
                    waiting[event.name] = waiting.get(event.name, b"") + peer.recv(2048)

        address = f"127.0.0.1:{peer.getsockname()[1]}"
        async with Agent(1, peers=address, on_event=note_datagrams) as agent:
            await until(lambda: agent.status()["sent"])
    assert b"last" not in waiting["leaving"] and b"last" in waiting["left"]


async def test_a_callback_that_raises_is_reported_to_the_loop_and_stops_nothing():
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    async with agents_with(1, 2, on_event=lambda _: 1 / 0):
        pass
    assert {type(error["exception"]) for error in errors} == {ZeroDivisionError}


@pytest.mark.parametrize(
    "bad",
    [
        {"value": float("nan")},
        {"value": 2**63},
        {"value": True},
        {"value": "7"},
        {"coordinator": "bad:port"},
        {"coordinator": ("127.0.0.1", 74000)},
        {"peers": ["127.0.0.1:0"]},
        {"bind": "127.0.0.1:70000"},
        {"http": 74800},
        {"name": "two\nlines"},
        {"name": 7},
        {"cluster": ""},
        {"algorithm": "classic"},
        {"aggregate": "sum"},
        {"interval": 0},
        {"interval": "0.2"},
        {"threshold": 0},
        {"key_file": "no-such-file"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))}: "):
        Agent(**{"value": 1} | bad)


async def test_use_outside_the_block_is_refused_clearly():
    agent = Agent(1)
    with pytest.raises(RuntimeError, match="async with"):
        agent.status()
    async with agent:
        with pytest.raises(ValueError, match="finite"):
            agent.set_value(float("inf"))
    assert agent.estimate == 1
    with pytest.raises(RuntimeError, match="has left"):
        agent.set_value(2)
    with pytest.raises(RuntimeError, match="make a new one"):
        await agent.__aenter__()


async def test_a_port_in_use_is_an_error_before_the_cluster_hears_of_the_agent():
    events = []
    async with Coordinator(FREE, http=FREE) as taken:
        for argument, address in (("bind", taken.address), ("http", taken.http_address)):
            agent = Agent(1, on_event=events.append, **{argument: address})
            with pytest.raises(OSError, match=f"{argument}: cannot listen on {address}"):
                await agent.__aenter__()
    assert events == []


def has_ipv6_loopback():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sock:
            sock.bind(("::1", 0))
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6_loopback(), reason="this machine has no [::1]")
@every_algorithm
async def test_ipv6_on_loopback(algorithm):
    async with agents_with(1, 2, 3, bind="[::1]:0", http="[::1]:0", algorithm=algorithm) as agents:
        assert all(agent.address.startswith("[::1]:") for agent in agents)
        assert (await request(agents[2].http_address, "PUT", "/value", data="0"))[0] == 200
        await agree(agents, 2)


async def test_a_coordinator_may_be_given_by_name():
    async with Coordinator(FREE) as coordinator:
        name = coordinator.address.replace("127.0.0.1", "localhost")
        async with Agent(1, coordinator=name) as low, Agent(2, coordinator=[name]):
            await agree([low], 2)


@every_algorithm
@pytest.mark.parametrize("step", [-3600, 3600])
async def test_a_step_of_the_wall_clock_changes_nothing(algorithm, step, tmp_path, monkeypatch):
    options = {"algorithm": algorithm, "key_file": write_key(tmp_path / "key")}
    async with agents_with(1, 2, 3, **options) as agents:
        real = time.time
        monkeypatch.setattr(time, "time", lambda: real() + step)
        agents[2].set_value(0)
        await agree(agents, 2)
        assert [agent.status()["dropped"] for agent in agents] == [{}, {}, {}]

        async with Agent(9, peers=agents[0].address, interval=INTERVAL, **options):
            await agree(agents, 9)
        await agree(agents, 2)
