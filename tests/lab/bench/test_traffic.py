import sys

import pytest

from maxgossip.lab.bench.traffic import Meter
from maxgossip.lab.local.namespace import Namespace, why_no_namespace

pytestmark = pytest.mark.netns

SEND = """
import socket, sys
a, b = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
a.bind(("127.1.0.1", 0))
b.bind(("127.1.0.2", 0))
for _ in range(int(sys.argv[1])):
    a.sendto(bytes(int(sys.argv[2])), b.getsockname())
"""


@pytest.fixture
def net():
    if reason := why_no_namespace():
        pytest.skip(reason)
    with Namespace() as namespace:
        yield Meter(namespace)


def test_packets_are_counted_exactly_and_only_since_the_reset(net):
    net.namespace.run(sys.executable, "-c", SEND, "5", "900")
    net.reset_counts()
    net.namespace.run(sys.executable, "-c", SEND, "7", "100")
    counts = net.traffic()
    assert (counts.sent, counts.received) == ({"127.1.0.1": 7}, {"127.1.0.2": 7})
    assert (counts.ip_bytes, counts.largest_datagram, counts.lost) == (7 * 128, 100, 0)


def test_loss_takes_its_share_and_can_be_lifted(net):
    for percent in (30, 0):
        net.set_loss(percent)
        net.reset_counts()
        net.namespace.run(sys.executable, "-c", SEND, "10000", "1")
        # The kernel's draw has no seed; the margin is over six standard deviations.
        assert net.traffic().lost == pytest.approx(100 * percent, rel=0.1)


CALL = """
import socket
with socket.create_server(("127.1.0.2", 0)) as server:
    try:
        socket.create_connection(server.getsockname(), timeout=0.3).close()
        print("connected")
    except TimeoutError:
        print("silence")
"""


def test_a_host_that_is_cut_off_does_not_even_refuse_tcp(net):
    with net.ready_to_cut_off() as cut_off:
        cut_off("127.1.0.2")
    assert net.namespace.run(sys.executable, "-c", CALL) == "silence\n"
    net.reconnect("127.1.0.2")
    assert net.namespace.run(sys.executable, "-c", CALL) == "connected\n"
