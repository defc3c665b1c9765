"""From bytes to lines, a chunk at a time: gzip, byte-order marks, UTF-16 and line endings."""

import codecs
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain

from maxgossip.observe.errors import ReportError
from maxgossip.observe.reading.limits import (
    LINE_LIMIT,
    MOST_EXPANSION,
    MOST_UNBROKEN_BYTES,
    UNJUDGED_BYTES,
)

CHUNK_BYTES = 1 << 16

_GZIP = b"\x1f\x8b"
_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zX": "xz", b"\x28\xb5\x2f\xfd": "zstd"}


class DamagedGzipError(Exception):
    """Raised after every line that could be recovered."""


def lines_of(chunks: Iterable[bytes], name: str) -> Iterator[list[str]]:
    """Batches of lines. One that is longer than LINE_LIMIT may be cut, but stays longer."""
    head, chunks = _peek(chunks)
    if head.startswith(_GZIP):
        head, chunks = _peek(_gunzip(chunks, name))
    if head in _ARCHIVES:
        raise ReportError(f"{name} is packed with {_ARCHIVES[head]}: unpack it, or use gzip")
    # Bad bytes become lone surrogates, or U+FFFD, so they cost one line and no more.
    encoding = _encoding(head)
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    rest, endless = "", 0
    for chunk in chunks:
        *lines, rest = (rest + decoder.decode(chunk)).replace("\r", "\n").split("\n")
        endless = 0 if lines else endless + len(chunk)
        if endless > MOST_UNBROKEN_BYTES:
            raise ReportError(
                f"{name} has no line ending in {MOST_UNBROKEN_BYTES >> 20} MiB, which is the limit"
            )
        rest = rest[: LINE_LIMIT + 1]
        yield lines
    yield [rest + decoder.decode(b"", final=True)]


def _peek(chunks: Iterable[bytes]) -> tuple[bytes, Iterator[bytes]]:
    remaining = iter(chunks)
    head = b""
    for chunk in remaining:
        head += chunk
        if len(head) >= 4:
            break
    return head[:4], chain([head], remaining)


def _encoding(head: bytes) -> str:
    """The parser ignores a byte-order mark, since `cat` leaves them in mid-file too."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    # With no mark, the zero halves of ASCII characters give UTF-16 away.
    zeros = [byte == 0 for byte in head]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


def _gunzip(chunks: Iterable[bytes], name: str) -> Iterator[bytes]:
    """`gzip.open` would wait for a full buffer, which a growing file may never fill."""
    member = zlib.decompressobj(wbits=31)
    packed = unpacked = 0
    try:
        for chunk in chunks:
            packed += len(chunk)
            while chunk:
                if member.eof:
                    member = zlib.decompressobj(wbits=31)
                data = member.decompress(chunk, CHUNK_BYTES)
                unpacked += len(data)
                if unpacked > max(UNJUDGED_BYTES, MOST_EXPANSION * packed):
                    raise ReportError(
                        f"{name} unpacks to over {MOST_EXPANSION} times its size, which is the "
                        "limit: if it really is a log, unpack it first"
                    )
                yield data
                chunk = member.unused_data if member.eof else member.unconsumed_tail
        yield member.flush()
    except zlib.error:
        raise DamagedGzipError from None
    if not member.eof:
        raise DamagedGzipError
