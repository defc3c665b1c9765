"""Prints all that an installation offers, one fact a line. Later releases may only add lines.

It uses nothing but the public API, the command and datagrams, and provokes each log event for real.
"""

import asyncio
import contextlib
import inspect
import itertools
import json
import signal
import socket
import sys
import tempfile
from pathlib import Path
from subprocess import PIPE

import aiohttp
import msgpack
from prometheus_client.parser import text_string_to_metric_families

import maxgossip
from maxgossip import Agent, Coordinator
from maxgossip.cli.main import group

FREE = "127.0.0.1:0"
COMMAND = (sys.executable, "-P", "-m", "maxgossip")
facts = set()


def shape(where, value):
    if isinstance(value, dict) and not where.endswith(("dropped", ".coordinators")):
        for key, each in value.items():
            shape(f"{where}.{key}", each)
    elif isinstance(value, list):
        facts.add(f"{where}: list")
        for each in value:
            shape(f"{where}[]", each)
    else:
        facts.add(where)
        # These are null or not by chance.
        if value is not None:
            facts.add(f"{where}: {'number' if type(value) in (int, float) else type(value)}")


class Events:
    def __init__(self):
        self.names = set()

    def __call__(self, event):
        self.names.add(event.name)
        facts.add(f"event {event.name} at {event.level}")
        shape(f"field {event.name}", event.fields)

    async def seen(self, *names):
        while not set(names) <= self.names:  # noqa: ASYNC110
            await asyncio.sleep(0.005)


class Stranger(socket.socket):
    def __init__(self):
        super().__init__(type=socket.SOCK_DGRAM)
        self.bind(("127.0.0.1", 0))
        self.setblocking(False)
        self.address = f"127.0.0.1:{self.getsockname()[1]}"

    def say(self, to, *fields):
        self.sendto(msgpack.packb([1, "default", *fields]), ("127.0.0.1", int(to.split(":")[1])))

    async def hear(self):
        return msgpack.unpackb(await asyncio.get_running_loop().sock_recv(self, 2000))


def declarations():
    for name in group.list_commands(None):
        for param in group.get_command(None, name).params:
            about = param.to_info_dict()
            for flag in about["opts"]:
                where = f"option {name} {flag}"
                for key in ("envvar", "multiple", "is_flag", "nargs"):
                    facts.add(f"{where} {key}={about.get(key)}")
                facts.update(f"{where} {each}" for each in about["type"].get("choices", ()))
                if about["default"] is not None:
                    facts.add(f"{where} default={about['default']}")
                if not about["required"]:
                    facts.add(f"{where} may be left out")
    for name in maxgossip.__all__:
        public = getattr(maxgossip, name)
        facts.update(f"member {name}.{each}" for each in dir(public) if each[0] != "_")
        for place, each in enumerate(inspect.signature(public).parameters.values()):
            position = place if each.kind != each.KEYWORD_ONLY else "keyword"
            facts.add(f"argument {name} {each.name} at {position} = {each.default!r}")


async def routes(kind, address, *more):
    async with aiohttp.ClientSession(f"http://{address}") as session:
        for method, path in (("GET", "/status"), ("GET", "/metrics"), ("GET", "/healthz"), *more):
            async with session.request(method, path, data="5" if method == "PUT" else None) as got:
                where = f"route {kind} {method} {path}"
                facts.add(f"{where} {got.status} {got.content_type}")
                if path == "/events":
                    shape(where, json.loads((await got.content.readline())[len("data:") :]))
                elif path == "/metrics":
                    for family in text_string_to_metric_families(await got.text()):
                        for sample in family.samples:
                            facts.add(f"metric {kind} {sample.name} {family.type}")
                            facts.update(f"label {sample.name} {key}" for key in sample.labels)
                elif path != "/healthz":
                    shape(where, await got.json())


async def cluster(algorithm):
    events, hub_events = Events(), Events()
    async with Coordinator(FREE, http=FREE, on_event=hub_events) as hub:
        options = {"coordinator": hub.address, "algorithm": algorithm, "interval": 0.05}
        options |= {"failure_timeout": 20, "on_event": events, "smoothing": 0.1}
        async with Agent(1, http=FREE, trace=True, **options) as agent:
            async with Agent(9, **options):
                with Stranger() as stranger:
                    stranger.say(agent.address, "nonsense")
                    stranger.say(hub.address, "nonsense")
                await events.seen("status", "dropped")
                await hub_events.seen("status", "dropped")
                await routes(algorithm, agent.http_address, ("GET", "/events"), ("PUT", "/value"))
                await routes("coordinator", hub.http_address)
            await events.seen("smoothed")


async def neglected():
    events = Events()
    with Stranger() as full, Stranger() as mute:
        contacts = {"coordinator": [full.address, mute.address], "interval": 0.01}
        # A name with an IPv6 address alone is of no use on IPv4, and needs no name server.
        async with Agent(
            1, bind=FREE, peers=[mute.address, "[::1]:9"], on_event=events, **contacts
        ) as agent:
            full.say(agent.address, "discovery", "full", (await full.hear())[4], 10)
            await events.seen("coordinator_full", "coordinator_unreachable", "no_peer_answers")
            with contextlib.ExitStack() as crowd:
                for _ in range(140):
                    crowd.enter_context(Stranger()).say(
                        agent.address, "hybrid:max", "reply", 0, 0, 0
                    )
                await events.seen("peer_table_full", "resolve_failed")


async def watched():
    events = Events()
    options = {"algorithm": "watch", "interval": 0.05, "failure_timeout": 2, "on_event": events}
    async with Agent(1, **options) as agent:
        with Stranger() as holder:
            card = [
                9,
                1,
                "holder",
                socket.inet_aton("127.0.0.1") + holder.getsockname()[1].to_bytes(2),
            ]
            for stamp, outcome in ((1, "suspicion"), (10**6, "verdict")):
                holder.say(agent.address, "watch:max", "push", [[card, stamp, 0]], [])
                await events.seen(outcome)
            records = (await holder.hear())[4]
            (own,) = (each[0][1] for each in records if each[0][0] == 1)
            holder.say(agent.address, "watch:max", "push", [], [[own, 1, 0, None, "holder"]])
            await events.seen("refuted")


@contextlib.asynccontextmanager
async def process(*flags):
    child = await asyncio.create_subprocess_exec(*COMMAND, "agent", *flags, stdout=PIPE)

    async def line_of(event):
        while True:
            line = json.loads(await child.stdout.readline())
            facts.add(f"event {line['event']} at {line['level']}")
            if line["event"] == event:
                shape(f"line {event}", line)
                return line

    try:
        yield child, line_of
    finally:
        child.kill()
        await child.communicate()


async def hooks_and_keys(folder):
    key, seen = folder / "key", folder / "seen"
    key.write_text("A" * 43 + "=")
    hook = f"--on-change=env > {seen}.part; mv {seen}.part {seen}; false"
    async with process(f"--key-file={key}", hook) as (child, line_of):
        await line_of("command_failed")
        for text, event in (("B" * 42 + "A=", "keys_reloaded"), ("no key", "keys_rejected")):
            key.write_text(text)
            child.send_signal(signal.SIGHUP)
            await line_of(event)
    names = (line.partition("=")[0] for line in seen.read_text().splitlines())
    facts.update(f"hook {name}" for name in names if name.startswith("MAXGOSSIP_"))


async def overflowing():
    flags = ("--bind=0.0.0.0:0", f"--http={FREE}", "--log-level=debug", f"--name={'n' * 64}")
    async with process(*flags) as (_, line_of):
        started = await line_of("started")
        await line_of("unauthenticated")
        _, writer = await asyncio.open_connection(*started["http"].split(":"))
        writer.write(b"GET / HTTP/1.1\r\nno colon\r\n\r\n")
        await line_of("http_error")
        writer.close()
        with Stranger() as flood:
            for _ in itertools.repeat(None, 4000):
                flood.say(started["address"], "hybrid:max", "request", 0, 0, 0)
                await flood.hear()
        await line_of("log_lines_dropped")


async def main(folder):
    async with asyncio.timeout(45):
        await asyncio.gather(
            *map(cluster, ("counter", "timeout", "hybrid", "watch")),
            neglected(),
            watched(),
            hooks_and_keys(folder),
            overflowing(),
        )


declarations()
with tempfile.TemporaryDirectory() as scratch:
    asyncio.run(main(Path(scratch)))
print(*sorted(facts), sep="\n")
