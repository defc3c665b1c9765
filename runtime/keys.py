"""Key files: one base64 key a line. No error here ever quotes what a file holds."""

import base64
import codecs
import hashlib
import os
import secrets

KEY_BYTES = 32
MOST_KEYS = 16
MOST_FILE_BYTES = 65536

# UTF-32's mark begins with UTF-16's, so it goes first.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def new_key() -> str:
    return base64.b64encode(secrets.token_bytes(KEY_BYTES)).decode()


def fingerprint(key: bytes) -> str:
    """The start of the SHA-256 of its line, so that `sha256sum` can tell which key is meant."""
    return hashlib.sha256(base64.b64encode(key)).hexdigest()[:8]


def read_keys(path: str | os.PathLike[str]) -> list[bytes]:
    """Raises ValueError with the cause."""
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            data = file.read(MOST_FILE_BYTES + 1)
    except OSError as error:
        if any(map(_decode, name.split())):
            raise ValueError("that is a key; give the name of a file that holds it") from None
        raise ValueError(f"cannot read {name!r}: {error.strerror}") from None
    if len(data) > MOST_FILE_BYTES:
        raise ValueError(f"{name!r} is too large for a key file")
    encoding = next((encoding for marks, encoding in _MARKS if data.startswith(marks)), "utf-8")
    keys = []
    # Marks can be anywhere, as a file of several keys is often several files joined.
    text = data.decode(encoding, errors="replace").replace("\ufeff", "")
    for number, line in enumerate(text.splitlines(), 1):
        if word := line.partition("#")[0].strip():
            if not (key := _decode(word)):
                raise ValueError(f"line {number} of {name!r} is not a key from `maxgossip keygen`")
            keys.append(key)
    if not 1 <= len(keys) <= MOST_KEYS:
        raise ValueError(f"{name!r} holds {len(keys)} keys, not 1 to {MOST_KEYS}")
    return keys


def _decode(word: str) -> bytes | None:
    try:
        key = base64.b64decode(word, validate=True)
    except ValueError:
        return None
    return key if len(key) == KEY_BYTES else None
