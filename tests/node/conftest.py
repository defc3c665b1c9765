import socket
from contextlib import closing

import pytest

from maxgossip.protocol import departure
from tests.node.replicas import Replicas


@pytest.fixture
def replicas(tmp_path):
    with closing(Replicas(tmp_path)) as replicas:
        yield replicas


@pytest.fixture
def deaf_address():
    """A port of our own at which nobody answers."""
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{sock.getsockname()[1]}"


@pytest.fixture
def quick_departures(monkeypatch):
    """The last agent of a cluster would call its absent peers for two seconds."""
    monkeypatch.setattr(departure, "GIVE_UP_S", 0.1)
