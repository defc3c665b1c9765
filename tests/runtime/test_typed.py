"""Durations and addresses, as people type them."""

import pytest

from maxgossip import Agent, Coordinator
from maxgossip.cli.main import group
from maxgossip.cli.option_types import SECONDS
from maxgossip.runtime.service import own_address
from tests.node.support import FREE, INTERVAL, agree, maxgossip


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("500ms", 0.5),
        ("2s", 2),
        (" 2 S", 2),
        (".5s", 0.5),
        ("1m30s", 90),
        ("2 min", 120),
        ("1h", 3600),
        ("1e1", 10),
    ],
)
def test_a_time_may_have_units(text, seconds):
    assert SECONDS.parse(text) == seconds


@pytest.mark.parametrize("text", ["ms", "-2s", "1m30", "1,5s", "2 fortnights", "2h", "nans", ""])
def test_a_time_that_is_unclear_or_out_of_range_is_refused(text):
    with pytest.raises(ValueError, match="is not a number from"):
        SECONDS.parse(text)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("7000", ("127.0.0.1", 7000)),
        (7000, ("127.0.0.1", 7000)),
        (":7000", ("0.0.0.0", 7000)),
        ("*:7000", ("0.0.0.0", 7000)),
        ("0.0.0.0", ("0.0.0.0", 7480)),
        ("localhost", ("localhost", 7480)),
        ("::", ("::", 7480)),
        ("fd00::7", ("fd00::7", 7480)),
        ("[::1]", ("::1", 7480)),
        ("[::ffff:127.0.0.1]:1", ("127.0.0.1", 1)),
        ("http://localhost:1/", ("localhost", 1)),
    ],
)
def test_an_address_to_listen_on(text, address):
    assert own_address("http", text, port=7480) == address


@pytest.mark.parametrize(
    "text", ["", ":", "a:", "fd00::7:7480", "https://a", "http://", "a/b", "70000"]
)
def test_an_unclear_address_is_refused(text):
    with pytest.raises(ValueError, match=r"^http: .* is not"):
        own_address("http", text, port=7480)


@pytest.mark.parametrize(
    ("given", "coordinators"),
    [
        ("hub", ["hub:7400"]),
        (":7000", ["127.0.0.1:7000"]),
        ("udp://hub:1", ["hub:1"]),
        ("a:1, b c", ["a:1", "b:7400", "c:7400"]),
        (["a:1,", "::1"], ["a:1", "[::1]:7400"]),
        (("hub", 7000), ["hub:7000"]),
        (Coordinator(":7000"), ["127.0.0.1:7000"]),
    ],
)
def test_a_coordinator_may_be_named_in_many_ways(given, coordinators):
    assert list(Agent(1, coordinator=given)._settings.coordinators) == coordinators


def test_a_peer_with_no_port_has_the_agents_own():
    assert Agent(1, peers="b", bind=":7401")._settings.peers == ("b:7401",)
    with pytest.raises(ValueError, match="peers: 'b' is not HOST:PORT"):
        Agent(1, peers="b")


async def test_running_coordinators_and_agents_serve_as_their_addresses():
    async with (
        Coordinator(0) as hub,
        Agent(9, coordinator=hub, interval=INTERVAL) as first,
        Agent(2, coordinator=[hub], interval=INTERVAL) as second,
        Agent(1, peers=first, interval=INTERVAL) as third,
    ):
        await agree([second, third], 9)


@pytest.mark.parametrize(
    ("variable", "address"), [("", ("127.0.0.1", 7480)), ("0.0.0.0:99", ("127.0.0.1", 99))]
)
def test_status_needs_no_address(variable, address, monkeypatch):
    monkeypatch.setenv("MAXGOSSIP_HTTP", variable)
    assert group.get_command(None, "status").make_context("status", []).params["address"] == address


async def test_status_takes_a_url_with_or_without_its_option():
    async with Agent(5, name="asked", http=FREE) as agent:
        url = f"http://{agent.http_address}"
        for words in ([f"{url}/status"], ["--agent", url]):
            assert "asked at" in (await maxgossip("status", *words))[1]
