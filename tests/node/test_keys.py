import asyncio
import base64
import json
import signal
import socket
from random import Random

import pytest

from maxgossip import Agent, Coordinator
from maxgossip.lab.local.agents import Cluster
from maxgossip.protocol.paper import exchange
from maxgossip.protocol.wire.addresses import parse_address
from maxgossip.protocol.wire.seal import Seal
from maxgossip.runtime import binding
from maxgossip.runtime.keys import MOST_KEYS, new_key, read_keys
from tests.machines import codec
from tests.node.support import FREE, PATIENCE_S, get_status, maxgossip, named, write_key

ONE, TWO = bytes(range(32)), bytes(range(200, 232))
A, B = (base64.b64encode(key).decode() for key in (ONE, TWO))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize(
    "text",
    [
        f"{A}\n{B}",
        f"\r\n{A}\r\n\r\n{B}\r\n",
        f"{A}\r{B}\r",
        f"# clé\n  {A}\t# new\n{B}\u00a0\n",
        f"{A}\n\ufeff{B}\n",
    ],
    ids=["plain", "crlf", "cr", "comments", "joined files"],
)
def test_a_key_file_opens_as_editors_save_it(text, encoding, tmp_path):
    (tmp_path / "key").write_bytes(text.encode(encoding))
    assert read_keys(tmp_path / "key") == [ONE, TWO]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds 0 keys"),
        (f"{A}\n" * (MOST_KEYS + 1), "holds 17 keys"),
        (f"{A}\n{B[:-4]}\n", "line 2"),
        (f"{A} {B}\n", "line 1"),
        (f"{A}\n" + " " * 70_000, "too large"),
    ],
    ids=["empty", "too many", "cut", "one line", "huge"],
)
def test_a_bad_key_file_is_refused_without_quoting_it(text, cause, tmp_path):
    (tmp_path / "key").write_text(text)
    with pytest.raises(ValueError, match=cause) as refused:
        read_keys(tmp_path / "key")
    assert A[:8] not in str(refused.value) and B[:8] not in str(refused.value)


async def test_keygen_writes_a_key_file_and_a_key_given_as_its_name_is_not_echoed(tmp_path):
    (_, key, _), (_, other, _) = await asyncio.gather(maxgossip("keygen"), maxgossip("keygen"))
    (tmp_path / "key").write_text(key + other)
    assert len(set(read_keys(tmp_path / "key"))) == 2
    code, out, err = await maxgossip("agent", "--key-file", key.strip())
    assert code == 2 and "that is a key" in err and key[:8] not in out + err


@pytest.mark.parametrize(
    ("loopback", "keyed", "warnings"), [(False, False, 1), (False, True, 0), (True, False, 0)]
)
async def test_binding_beyond_loopback_with_no_key_warns_once(
    loopback, keyed, warnings, tmp_path, monkeypatch
):
    if not loopback:
        monkeypatch.setattr(binding, "is_loopback", lambda _: False)
    key_file = write_key(tmp_path / "key") if keyed else None
    for make in (Coordinator, lambda bind, **options: Agent(1, bind=bind, **options)):
        events = []
        async with make(FREE, key_file=key_file, on_event=events.append):
            pass
        assert len(named(events, "unauthenticated")) == warnings


@pytest.mark.cluster
async def test_keys_rotate_on_sighup_with_no_datagram_lost_and_no_key_logged(tmp_path):
    old, new, file, log = new_key(), new_key(), tmp_path / "key", tmp_path / "log"
    file.write_text(old)
    flags = [f"--key-file={file}", f"--http={FREE}", "--log-level=debug"]
    with log.open("w") as lines:
        async with Cluster("counter", 0.05, flags=flags, log=lines) as cluster:
            await cluster.start_all([1, 2, 3])
            await cluster.converged(PATIENCE_S)
            everyone = cluster.agents + cluster.coordinators

            async def hang_up(text, event):
                file.write_text(text)
                for process in everyone:
                    process.records.clear()
                    cluster.send_signal(process, signal.SIGHUP)
                    await cluster.wait_for(lambda p=process: p.logged(event), PATIENCE_S)
                    await cluster.wait_for(
                        lambda: all(len(a.logged("exchange")) > 3 for a in cluster.agents),
                        PATIENCE_S,
                    )

            addresses = [process.logged("started")[0]["http"] for process in everyone]
            await hang_up(new[:-1], "keys_rejected")
            for keys in ([old, new], [new, old], [new]):
                await hang_up("\n".join(keys), "keys_reloaded")
            await cluster.start(4)
            await cluster.converged(PATIENCE_S)
            statuses = [await get_status(address) for address in addresses]
    assert [status["dropped"] for status in statuses] == [{}] * 4
    seen = log.read_text() + json.dumps(statuses)
    assert old[:12] not in seen and new[:12] not in seen


def strays(count):
    """Noise, and a would-be maximum: in the clear, under another key, and cut short."""
    rng, seal = Random(1), Seal([ONE], bytes(12), 0, 0)
    forged = codec("hybrid").encode(exchange.Request(2**62, 10**9, 0))
    kinds = (
        lambda: rng.randbytes(rng.randrange(1500)),
        lambda: forged,
        lambda: seal.seal(forged, 0),
        lambda: seal.seal(forged, 0)[: rng.randrange(60)],
    )
    return [rng.choice(kinds)() for _ in range(count)]


@pytest.mark.cluster
async def test_outsiders_and_100_000_stray_datagrams_move_nothing_in_a_keyed_cluster(tmp_path):
    flags = [f"--key-file={write_key(tmp_path / 'key')}", f"--http={FREE}"]
    async with Cluster("hybrid", 0.05, flags=flags, agent_flags=["--threshold=1000"]) as cluster:
        await cluster.start_all([1, 2, 3])
        await cluster.converged(PATIENCE_S)
        everyone, moves = cluster.agents + cluster.coordinators, []
        with cluster.listening(moves.append):
            await visit(cluster, None, "it may require a --key-file")
            await visit(cluster, write_key(tmp_path / "wrong"), "it may have another key")
            await asyncio.gather(*(flood(process, strays(25_000)) for process in everyone))
        assert moves == []
        for process in everyone:
            assert process.exit_code is None
            warnings = [line for line in process.records if line["level"] != "info"]
            assert {line["event"] for line in warnings} == {"dropped"}
            assert len(warnings) < 20
        assert len(cluster.coordinators[0].logged("member_joined")) == 3


async def visit(cluster, key_file, hint):
    events = asyncio.Queue()
    contacts = {"coordinator": cluster.coordinators[0].address, "peers": cluster.holder.address}
    options = {"key_file": key_file, "interval": 0.02, "on_event": events.put_nowait}
    async with Agent(1000, **contacts, **options) as outsider, asyncio.timeout(PATIENCE_S):
        hints = {}
        while len(hints) < 2:
            event = await events.get()
            if event.name in ("coordinator_unreachable", "no_peer_answers"):
                hints[event.name] = event.fields["hint"]
        assert all(hint in text for text in hints.values())
        assert outsider.status()["received"] == 0


async def flood(process, datagrams):
    """Until the process has itself counted that many, since the kernel may drop some."""
    http, target = process.logged("started")[0]["http"], parse_address(process.address)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        while (seen := sum((await get_status(http))["dropped"].values())) < len(datagrams):
            for data in datagrams[seen : seen + 200]:
                sock.sendto(data, target)
