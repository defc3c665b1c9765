"""Agents and coordinators on loopback, within the test's own process."""

import asyncio
import json
import sys
from contextlib import AsyncExitStack, asynccontextmanager
from subprocess import PIPE

import aiohttp

from maxgossip import Agent, Coordinator
from maxgossip.runtime.keys import new_key

INTERVAL = 0.02
PATIENCE_S = 30
FREE = "127.0.0.1:0"


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


async def agree(agents, estimate):
    await until(lambda: all(agent.estimate == estimate for agent in agents))


@asynccontextmanager
async def agents_with(*values, bind=FREE, key_file=None, **options):
    """Yields agents named after their values, once they agree."""
    async with AsyncExitStack() as stack:
        coordinator = await stack.enter_async_context(Coordinator(bind, key_file=key_file))
        options = {"coordinator": coordinator.address, "interval": INTERVAL} | options
        agents = [
            await stack.enter_async_context(
                Agent(value, name=f"has-{value}", key_file=key_file, **options)
            )
            for value in values
        ]
        await agree(agents, (min if options.get("aggregate") == "min" else max)(values))
        yield agents


async def request(address, method, path, **options):
    """The status and the text of the answer."""
    async with aiohttp.request(method, f"http://{address}{path}", **options) as response:
        return response.status, await response.text()


async def get_status(address):
    return json.loads((await request(address, "GET", "/status"))[1])


async def maxgossip(*arguments):
    """The exit code, standard output and standard error of a command."""
    command = [sys.executable, "-m", "maxgossip", *map(str, arguments)]
    process = await asyncio.create_subprocess_exec(*command, stdout=PIPE, stderr=PIPE)
    try:
        async with asyncio.timeout(PATIENCE_S):
            out, err = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
    return process.returncode, out.decode(), err.decode()


def write_key(path):
    path.write_text(new_key() + "\n")
    return path


def named(events, name):
    return [event.fields for event in events if event.name == name]
