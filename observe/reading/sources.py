"""Files and standard input, read once or followed as they grow."""

import os
import stat
import time
from collections.abc import Iterator, Sequence
from typing import BinaryIO

from maxgossip.observe.errors import ReportError
from maxgossip.observe.reading.decode import CHUNK_BYTES, DamagedGzipError, lines_of
from maxgossip.observe.reading.log import Log
from maxgossip.observe.reading.parse import Parser

STDIN = "-"
POLL_SECONDS = 0.1


class _ReplacedError(Exception):
    """The followed file was truncated or rotated."""


def read_log(paths: Sequence[str]) -> Log:
    log = Log()
    parser = Parser(log)
    for path in paths:
        try:
            for lines in batches(path, follow=False):
                parser.feed(lines, source_name(path))
        except DamagedGzipError:
            note_damage(log, path)
    return log


def source_name(path: str) -> str:
    return "standard input" if path == STDIN else path


def note_damage(log: Log, path: str) -> None:
    log.notes[f"The gzip data of {source_name(path)} is cut or damaged; the rest is lost."] = None


def batches(path: str, *, follow: bool) -> Iterator[list[str]]:
    """With `follow`, a pipe ends when its writer closes it, and a file never does."""
    while True:
        try:
            # Unbuffered, so that a read returns what a pipe has now.
            with open(0 if path == STDIN else path, "rb", 0, closefd=path != STDIN) as file:
                grows = follow and stat.S_ISREG(os.fstat(file.fileno()).st_mode)
                yield from lines_of(_chunks(file, path, grows), source_name(path))
            return
        except _ReplacedError:
            continue
        except OSError as error:
            raise ReportError(f"cannot read {source_name(path)}: {error.strerror}") from None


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
