"""One scheduler among several replicas of a program that has no event loop.

Start it in three terminals, then stop or kill the one that prints:

    python scheduler.py 127.0.0.1:7401 127.0.0.1:7402 127.0.0.1:7403
    python scheduler.py 127.0.0.1:7402 127.0.0.1:7401 127.0.0.1:7403
    python scheduler.py 127.0.0.1:7403 127.0.0.1:7401 127.0.0.1:7402

The first address is its own, and the others are its peers.
"""

import signal
import sys
import threading

from maxgossip import BackgroundAgent

EVERY_S = 0.25


class Scheduler:
    def __init__(self, name: str) -> None:
        self._name = name
        self._stopping = threading.Event()

    def start(self) -> None:
        self._stopping.clear()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def stop(self) -> None:
        """The next replica's scheduler starts only after this has returned."""
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        print(f"{self._name} starts its scheduler", flush=True)
        while not self._stopping.wait(EVERY_S):
            print(f"{self._name} sends the reminders", flush=True)
        print(f"{self._name} has stopped its scheduler", flush=True)


def main(own: str, *peers: str) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit())  # leaves the block, and so hands over
    scheduler = Scheduler(own)
    # With equal values, whoever leads stays the leader.
    with BackgroundAgent(0, bind=own, peers=peers, on_gain=scheduler.start, on_loss=scheduler.stop):
        threading.Event().wait()  # here every replica would serve its requests


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
