"""From a line of text, with whatever Docker or a terminal put around it, to an entry in the Log."""

import json
import re
import sys
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from maxgossip.observe.clock import SECOND, from_nanoseconds, parse_time
from maxgossip.observe.reading.decode import LINE_LIMIT
from maxgossip.observe.reading.log import Identity, Line, Log, Sighting
from maxgossip.protocol.values import Value, is_value

_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_EXITED = re.compile(r"(?:^|\s)([\w.-]+)\s+exited\s+with\s+code\s+\d")
_DOCKER_EVENT = re.compile(r"(\d{4}-\S+(?: \d\S+)?) container (\w+):? .*?\b([0-9a-f]{64})\b(.*)")
_SIGKILL = re.compile(r"\bsignal=(9|SIGKILL|KILL)\b")
_CONSOLE = re.compile(r"\[(debug|info|warning|error) *\]")
_UNDECODED = re.compile("[\udc80-\udcff\ufffd]")
_decode = json.JSONDecoder().raw_decode

Fields = dict[str, Any]


class _SkipError(Exception):
    def __init__(self, cause: str, example: str = "", *, damaged: bool = False) -> None:
        """`cause` is worded to follow a count. `damaged`: it may have been an agent's line."""
        self.cause, self.example, self.damaged = cause, example, damaged


class Parser:
    def __init__(self, log: Log) -> None:
        self._log = log

    def feed(self, lines: Iterable[str], source: str) -> None:
        log = self._log
        for text in lines:
            try:
                log.used += self._read(text)
            except _SkipError as skip:
                log.skipped[skip.cause] += 1
                log.damaged += skip.damaged
                if skip.cause not in log.first_skipped:
                    example = skip.example or repr(_COLOUR.sub("", text).strip())
                    log.first_skipped[skip.cause] = (
                        f"{example:.40}{'...' * (len(example) > 40)} in {source}"
                    )

    def _read(self, text: str) -> bool:
        """False for a blank line."""
        if len(text) > LINE_LIMIT:
            raise _SkipError("too long", damaged=True)
        if "\x1b" in text:
            text = _COLOUR.sub("", text)
        brace = text.find("{")
        if brace < 0:
            return self._read_text(text.strip("\ufeff\0\x1a \t"))
        if not text.isascii():
            if _UNDECODED.search(text, brace):
                raise _SkipError("not in UTF-8 or UTF-16", damaged=True)
            text = text.replace("\xa0", " ")  # as pasted from a web page
        bar = text.find("|", 0, brace)
        container = text[:bar].strip("\ufeff \t") if bar > 0 else None
        # A lost line ending leaves several objects on one line.
        while brace >= 0:
            try:
                fields, end = _decode(text, brace)
            except (ValueError, RecursionError):
                if _CONSOLE.search(text) or _DOCKER_EVENT.match(text):
                    return self._read_text(text)
                cause = "cut short, or not one JSON object a line"
                raise _SkipError(cause, damaged=True) from None
            try:
                self._read_object(fields, container)
            except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
                culprit = _culprit(fields, error)
                raise _SkipError("with a missing or bad field", culprit, damaged=True) from None
            brace = text.find("{", end)
        return True

    def _read_text(self, text: str) -> bool:
        if not text:
            return False
        if event := _DOCKER_EVENT.match(text):
            stamp, action, container_id, attributes = event.groups()
            self._docker_event(stamp, action, container_id, attributes)
        elif exited := _EXITED.search(text):
            self._exited(exited[1])
        elif _CONSOLE.search(text):
            raise _SkipError("in the console format, where --log-format json is needed")
        else:
            raise _SkipError("of other text")
        return True

    def _read_object(self, fields: Fields, container: str | None) -> None:
        if "event" in fields and "timestamp" in fields:
            time = parse_time(fields["timestamp"])
            log, event = self._log, fields["event"]
            if "agent" in fields and event != "injected":
                name = fields["agent"]
                line = (
                    self._estimate(time, fields)
                    if event == "estimate"
                    else self._line(time, fields)
                )
                log.lines[name if name in log.lines else _text(name)].append(line)
                if container:
                    log.containers[name] = container
            else:
                self._other_line(time, fields)
            if time > log.end:
                log.end = time
            if time < log.start:
                log.start = time
        elif "log" in fields and "stream" in fields:  # Docker's own json-file logs
            self._read(fields["log"])
        elif "Action" in fields and "Actor" in fields:  # docker events --format json
            actor = fields["Actor"]
            signal = f"signal={(actor['Attributes'] or {}).get('signal')}"
            time = from_nanoseconds(fields["timeNano"])
            self._docker_event(time, fields["Action"], actor["ID"], signal)
        elif "action" in fields and "service" in fields:  # docker compose events --json
            signal = f"signal={fields['attributes'].get('signal')}"
            self._docker_event(fields["time"], fields["action"], fields["id"], signal)
        else:
            raise _SkipError("of JSON with no timestamp and event")

    def _estimate(self, time: int, fields: Fields) -> Line:
        new, old = _value(fields["estimate"]), fields.get("previous")
        reason = sys.intern(fields.get("reason") or "")
        return Line(time, "estimate", new, None if old is None else _value(old), None, reason)

    def _line(self, time: int, fields: Fields) -> Line:
        log, event = self._log, sys.intern(fields["event"])
        line = Line(time, event)
        if event == "status":
            line.new, line.value = _value(fields["estimate"]), _value(fields["value"])
            line.detail = _identity(*map(fields.get, Identity._fields))
            self._size(time, line.detail.cluster, fields.get("cluster_size"))
        elif event == "started":
            line.value = _value(fields["value"])
            line.detail = _identity(*map(fields.get, Identity._fields))
        elif event == "value_changed":
            line.new, line.old = _value(fields["value"]), _optional(fields.get("previous"))
        elif event == "leaving":
            line.value = _optional(fields.get("value"))
        elif event == "verdict" and fields.get("cause") != "isolated":
            log.by_name[_text(fields["subject"])].append(Sighting(time, "verdict"))
        elif event == "log_lines_dropped":
            log.notes["Agents dropped log lines, so some changes are missing."] = None
        return line

    def _other_line(self, time: int, fields: Fields) -> None:
        event = fields["event"]
        if event == "injected" and fields["action"] == "kill":
            self._log.by_name[_text(fields["target"])].append(Sighting(time, "injected"))
        elif event == "member_left":
            self._log.by_name[_text(fields["member"])].append(Sighting(time, "member_left"))
        elif event in ("estimate", "value_changed", "leaving", "left"):
            raise KeyError("agent")

    def _size(self, time: int, cluster: str | None, size: object) -> None:
        if type(size) is int and time >= self._log.sizes.get(cluster, (0, 0))[0]:
            self._log.sizes[cluster] = (time, size)

    def _docker_event(self, stamp: int | str, action: str, container_id: str, rest: str) -> None:
        # `docker stop` and `docker kill -s HUP` are kill events too, with another signal.
        if action == "die" or (action == "kill" and _SIGKILL.search(rest)):
            try:
                time = stamp if isinstance(stamp, int) else parse_time(stamp, need_zone=True)
            except (ValueError, TypeError):
                raise _SkipError("of events with no time zone: use `docker events`") from None
            self._log.by_host[_text(container_id)[:12]].append(Sighting(time, "docker_events"))

    def _exited(self, container: str) -> None:
        """The line has no time, so it is pinned to the last line read from that container."""
        log = self._log
        for name, prefix in log.containers.items():
            # Compose v1 puts the project's name here, but not in the prefix.
            if container == prefix or container.endswith(f"_{prefix}"):
                log.by_name[name].append(Sighting(log.lines[name][-1].time, "exited"))


def _culprit(fields: Fields, error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"no {error}"
    named = (f"{name} is {bad!r}" for name, bad in fields.items() if (bad,) == error.args)
    return next(named, str(error))


@lru_cache(maxsize=16_384, typed=True)  # a value recurs in many lines: check and store it once
def _value(candidate: object) -> Value:
    if not is_value(candidate):
        raise ValueError(candidate)
    return candidate


def _optional(candidate: object) -> Value | None:
    return None if candidate is None else _value(candidate)


def _text(candidate: object) -> str:
    if type(candidate) is not str or not 0 < len(candidate) <= 256:
        raise ValueError(candidate)
    return candidate


@lru_cache(maxsize=16_384)  # one object for all of an agent's status lines
def _identity(*fields: Any) -> Identity:
    identity = Identity(*fields)
    for label in (identity.cluster, identity.host, identity.address, identity.algorithm):
        if label is not None:
            _text(label)
    if identity.aggregate not in (None, "max", "min"):
        raise ValueError(identity.aggregate)
    if identity.interval is not None and not 0 < _value(identity.interval) < SECOND:
        raise ValueError(identity.interval)
    return identity
