"""How every command ends: with its code, and with one line if it failed."""

import os
import sys
from collections.abc import Callable
from typing import NoReturn

from maxgossip.protocol.text import printable


class Failure(Exception):
    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


def exit_after(command: Callable[[], int | None]) -> NoReturn:
    try:
        sys.exit(command())
    except Failure as error:
        _fail(str(error), error.code)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        # Python flushes standard output once more on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        _fail(str(error), 1)
    except MemoryError:
        pass  # the exception holds what filled the memory, so it must go before anything is said
    _fail("out of memory: give it less input, or more memory (see `ulimit -v`)", 1)


def _fail(message: str, code: int) -> NoReturn:
    if sys.stderr:  # None where it was closed at launch
        print(f"maxgossip: {printable(message)}", file=sys.stderr)
    sys.exit(code)
