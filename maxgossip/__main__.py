"""What must happen before the command loads, which takes tenths of a second."""

import gc
import io
import os
import sys

from maxgossip.runtime.platforms import NO_WINDOWS

_SERVICES = {"agent", "run", "coordinator"}
_RUN_AGENTS = {*_SERVICES, "demo", "churn", "bench"}


def main() -> None:
    if os.getpid() == 1:
        from maxgossip.runtime.init import fork_under_init

        fork_under_init()
    if sys.platform == "win32" and _RUN_AGENTS.intersection(sys.argv[1:2]):
        sys.exit(f"maxgossip: {NO_WINDOWS}")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A name from the network need not fit the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    # What loads here stays to the end, so looking for garbage in it only slows the start and exit.
    gc.disable()
    is_service = _SERVICES.intersection(sys.argv[1:2])
    try:
        if is_service:
            from maxgossip.cli.quick_start import main as command
        else:
            from maxgossip.cli.main import main as command
    except KeyboardInterrupt:
        sys.exit(130)
    if not is_service:  # those load more: see `run_until_stopped`
        gc.freeze()
        gc.enable()
    command()


if __name__ == "__main__":
    main()
