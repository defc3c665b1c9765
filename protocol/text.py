"""Text that comes from users or from the network."""

LABEL_BYTES = 64


def is_label(candidate: object) -> bool:
    """Whether this can name an agent or a cluster. Control characters could drive a terminal."""
    return (
        type(candidate) is str
        and candidate.isprintable()
        and 0 < len(candidate.encode()) <= LABEL_BYTES
    )


def check_label(candidate: str) -> str:
    if not is_label(candidate):
        raise ValueError(f"{candidate!r:.80} is not 1 to {LABEL_BYTES} bytes of printable text")
    return candidate


def printable(text: str) -> str:
    """`text` with every control character spelled out as an escape."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
