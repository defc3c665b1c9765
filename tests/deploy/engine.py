"""The Docker engine, and what containers' own logs say about a cluster."""

import json
import os
import shutil
import subprocess
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
PATIENCE_S = 60


def run(*command, env=None, stdin=None, check=True):
    """The user's own settings for maxgossip and Compose stay out."""
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("MAXGOSSIP_", "COMPOSE_"))}
    done = subprocess.run(
        [str(word) for word in command],
        cwd=ROOT,
        env=clean | (env or {}),
        input=stdin or "",
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert not (check and done.returncode), f"{command}:\n{done.stdout}\n{done.stderr}"
    return done


def docker(*words, **options):
    return run("docker", *words, **options).stdout.strip()


def works(*command):
    return bool(shutil.which(command[0])) and run(*command, check=False).returncode == 0


def wait_for(look, holds=bool):
    """What `look` returns, once `holds` is true of it."""
    deadline = time.monotonic() + PATIENCE_S
    while not holds(seen := look()):
        assert time.monotonic() < deadline, f"after {PATIENCE_S} s it is still {seen}"
        time.sleep(0.1)
    return seen


@cache
def api():
    """For what the tests ask over and over. A `docker` process for each would fill a core."""
    from docker import from_env

    return from_env().api


def containers(*labels, stopped_too=False):
    listed = api().containers(all=stopped_too, filters={"label": list(labels)})
    return [each["Id"][:12] for each in listed]


def inspect(name):
    return json.loads(docker("inspect", name))[0]


def logged(container, event=None):
    """The lines of a container's latest run."""
    records = [json.loads(line) for line in api().logs(container, stderr=False).splitlines()]
    starts = [index for index, record in enumerate(records) if record["event"] == "started"]
    return [each for each in records[max(starts, default=0) :] if event in (None, each["event"])]


def members(coordinator):
    """The ids of the containers that a coordinator lists; a default name begins with that."""
    command = ["maxgossip", "status", "--json", "--agent", "127.0.0.1:7480"]
    status = docker("exec", coordinator, *command, check=False)
    return {each["name"][:12] for each in json.loads(status)["members"]} if status else set()


@dataclass(frozen=True)
class Agent:
    container: str
    value: int
    estimate: int


def read_agent(container):
    records = logged(container)
    estimates = [record for record in records if record["event"] == "estimate"]
    if not estimates:
        return None
    return Agent(container, records[0]["value"], estimates[-1]["estimate"])


def settled(running, count):
    """The `count` agents that `running()` names, best first, once all hold the true maximum."""

    def look():
        return [read_agent(container) for container in sorted(running())]

    def right(agents):
        if len(agents) != count or None in agents:
            return False
        truth = max(agent.value for agent in agents)
        # Logs are read one after another, so only a second look shows that all held it at once.
        return all(agent.estimate == truth for agent in agents) and agents == look()

    return sorted(wait_for(look, right), key=lambda agent: agent.value, reverse=True)


def dead_by(container):
    """Docker stamps a kill after sending it, so that can be later than the end that it saw."""
    now = datetime.now(UTC).timestamp()
    only = [f"--filter=container={container}", "--filter=event=kill", "--format={{.TimeNano}}"]
    stamps = docker("events", "--since=1", f"--until={now}", *only).split()
    sent = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=int(stamps[-1]) // 1000)
    return max(sent, datetime.fromisoformat(inspect(container)["State"]["FinishedAt"]))
