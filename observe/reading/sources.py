"""Files and standard input, read once or followed as they grow."""

import os
import stat
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import BinaryIO, NamedTuple

from maxgossip.observe.errors import ReportError
from maxgossip.observe.reading.decode import CHUNK_BYTES, DamagedGzipError, lines_of
from maxgossip.observe.reading.limits import MOST_CHARACTERS, MOST_LINES
from maxgossip.observe.reading.log import Log
from maxgossip.observe.reading.parse import Parser

STDIN = "-"
POLL_SECONDS = 0.1


class _ReplacedError(Exception):
    """The followed file was truncated or rotated."""


class Source(NamedTuple):
    name: str
    batches: Callable[[bool], Iterator[list[str]]]  # of lines; given True, it follows


def file_source(path: str) -> Source:
    return Source(_name(path), partial(_batches, path))


def read_log(sources: Sequence[Source], *, keep_text: bool = False) -> Log:
    log = Log(keep_text)
    parser = Parser(log)
    count = characters = 0
    for source in sources:
        try:
            for lines in source.batches(False):
                count += len(lines)
                characters += sum(map(len, lines))
                if count > MOST_LINES or characters > MOST_CHARACTERS:
                    raise _too_much()
                parser.feed(lines, source.name)
        except DamagedGzipError:
            note_damage(log, source)
    return log


def _too_much() -> ReportError:
    return ReportError(
        f"the input is past the limit of {MOST_LINES:,} lines or {MOST_CHARACTERS >> 30} GiB: "
        "report on a part of it, or use --follow"
    )


def _name(path: str) -> str:
    return "standard input" if path == STDIN else path


def note_damage(log: Log, source: Source) -> None:
    log.notes[f"The gzip data of {source.name} is cut or damaged; the rest is lost."] = None


def _batches(path: str, follow: bool) -> Iterator[list[str]]:
    """With `follow`, a pipe ends when its writer closes it, and a file never does."""
    while True:
        try:
            # Unbuffered, so that a read returns what a pipe has now.
            with open(0 if path == STDIN else path, "rb", 0, closefd=path != STDIN) as file:
                found = os.fstat(file.fileno())
                if found.st_size > MOST_CHARACTERS and not follow:
                    raise _too_much()
                grows = follow and stat.S_ISREG(found.st_mode)
                yield from lines_of(_chunks(file, path, grows), _name(path))
            return
        except _ReplacedError:
            continue
        except OSError as error:
            raise ReportError(f"cannot read {_name(path)}: {error.strerror}") from None


def _chunks(file: BinaryIO, path: str, grows: bool) -> Iterator[bytes]:
    while True:
        replaced = grows and path != STDIN and _replaced(file, path)
        if chunk := file.read(CHUNK_BYTES):
            yield chunk
        elif replaced:
            raise _ReplacedError
        elif grows:
            time.sleep(POLL_SECONDS)
        else:
            return


def _replaced(file: BinaryIO, path: str) -> bool:
    try:
        now = os.stat(path)
    except FileNotFoundError:  # between a rotation's two steps
        return False
    return not os.path.samestat(now, os.fstat(file.fileno())) or now.st_size < file.tell()
