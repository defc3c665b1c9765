"""Logs written by hand, a line at a time. Times are seconds from the start."""

import hashlib
import json
from datetime import UTC, datetime, timedelta

from maxgossip.observe.analysis.report import analyse
from maxgossip.observe.display.as_json import json_lines
from maxgossip.observe.reading.log import Log
from maxgossip.observe.reading.parse import Parser

START = datetime(2026, 12, 20, 9, 0, tzinfo=UTC)


def stamp(time):
    moment = START + timedelta(seconds=time)
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def seconds(text):
    return text and (datetime.fromisoformat(text) - START).total_seconds()


def container_id(name):
    return hashlib.sha256(name.encode()).hexdigest()


def host(name):
    return container_id(name)[:12]


def report_of(lines, cluster=None):
    log = Log()
    Parser(log).feed(lines, "test")
    return json.loads("".join(json_lines(analyse(log, cluster))))


def departures(report):
    return [event for event in report["events"] if event["kind"] in ("announced", "silent")]


def bounds(event):
    return seconds(event["earliest"]), seconds(event["latest"]), event["evidence"]


def docker_text(time, action, name, attributes):
    return f"{stamp(time)[:-1]}123+00:00 container {action} {container_id(name)} ({attributes})"


def docker_json(time, action, name, **attributes):
    actor = {"ID": container_id(name), "Attributes": attributes}
    nanoseconds = 1_797_757_200 * 10**9 + round(time * 10**9)
    return json.dumps(
        {"Type": "container", "Action": action, "Actor": actor, "timeNano": nanoseconds}
    )


class Story:
    def __init__(self, **settings):
        self.settings = {"algorithm": "hybrid", "aggregate": "max", "cluster": "default"} | settings
        self.records, self.values, self.estimates = [], {}, {}

    def say(self, time, event, agent=None, **fields):
        who = {"agent": agent} if agent else {}
        self.records.append(
            {"timestamp": stamp(time), "level": "info", "event": event} | who | fields
        )
        return self

    def _identity(self, name):
        identity = {"address": f"{host(name)}:7401", "host": host(name), "interval": 0.2}
        return {"value": self.values[name]} | identity | self.settings

    def start(self, time, **values):
        for name, value in values.items():
            self.values[name], self.estimates[name] = value, None
            self.say(time, "started", name, **self._identity(name))
            self.hold(time, value, [name], "start")
        return self

    def hold(self, time, estimate, names, reason="gossip"):
        """With None, each agent falls back on its own value."""
        for name in names:
            new, old = self.values[name] if estimate is None else estimate, self.estimates[name]
            if new != old:
                self.estimates[name] = new
                self.say(
                    time,
                    "estimate",
                    name,
                    estimate=new,
                    previous=old,
                    reason=reason,
                    kappa=0,
                    age=1,
                )
        return self

    def status(self, time, names):
        for name in names:
            counts = {"peers": 9, "sent": 12345, "received": 12340, "dropped": {}}
            fields = self._identity(name) | counts | {"estimate": self.estimates[name]}
            self.say(time, "status", name, **fields)
        return self

    def set_value(self, time, name, value):
        self.say(time, "value_changed", name, value=value, previous=self.values[name])
        self.values[name] = value
        return self

    def leave(self, time, name):
        self.say(time, "leaving", name, value=self.values[name])
        return self.say(time + 0.01, "left", name, kappa=0, acknowledged=True)

    def lines(self):
        return [json.dumps(record) for record in self.records]

    def compose(self, separator="-"):
        """As `docker compose logs` prints them: container by container."""
        records = sorted(self.records, key=lambda record: record.get("agent", ""))
        return [f"{r.get('agent', 'coordinator')}{separator}1  | {json.dumps(r)}" for r in records]

    def report(self, *more):
        return report_of([*self.lines(), *more])


def settled(**settings):
    """Six agents that agree on a's 936 from 1 s on."""
    story = Story(**settings).start(0, a=936, b=815, c=700, d=400, e=300, f=100)
    return story.hold(0.5, 815, "cd").hold(1, 936, "bcdef")


def stop_and_kill(**settings):
    """a is stopped at 5 s. b is killed after its line at 10 s, and is forgotten by 16 s."""
    story = settled(**settings).leave(5, "a").hold(5.001, None, "f", "departure")
    story.hold(5.2, None, "bcde", "kappa").hold(5.75, 815, "cdef").status(10, "bcdef")
    return (
        story.hold(15, None, "cd", "timeout").hold(15.5, None, "ef", "timeout").hold(16, 700, "def")
    )
