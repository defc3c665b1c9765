"""State machines driven by hand, and simulated clusters at rest."""

from random import Random

from maxgossip.lab.network.cluster import SimulatedCluster
from maxgossip.protocol.discovery import messages as discovery
from maxgossip.protocol.machine import AgentMachine
from maxgossip.protocol.registry import find_algorithm
from maxgossip.protocol.settings import Settings
from maxgossip.protocol.wire import orders
from maxgossip.protocol.wire.codec import Codec

EVERY_ALGORITHM = ("counter", "timeout", "hybrid", "watch")
STRANGER = ("10.9.9.9", 9)


def agent(algorithm, value, port=1, peers=(), rng=None, seal=None, **options):
    """An agent at 10.0.0.1:`port`, with an interval of 1 s, whose peers are at those ports."""
    names = tuple(f"10.0.0.1:{peer}" for peer in peers)
    options = {"name": f"agent-{port}", "interval": 1.0, "peers": names} | options
    settings = Settings(algorithm=algorithm, **options)
    machine = AgentMachine(
        settings, value, ("10.0.0.1", port), "host", rng or Random(port), 0, seal
    )
    for name, peer in zip(names, peers, strict=True):
        machine.resolved(name, [("10.0.0.1", peer)], 0)
    machine.endpoint.events.clear()
    return machine


def codec(algorithm="hybrid", **options):
    settings = Settings("codec", algorithm=algorithm, **options)
    return Codec(
        settings.cluster,
        (*find_algorithm(algorithm).forms(settings), *discovery.FORMS, *orders.FORMS),
    )


def sent(machine):
    """Take its datagrams, as (bytes, destination)."""
    datagrams = machine.endpoint.datagrams[:]
    machine.endpoint.datagrams.clear()
    return datagrams


def logged(machine, name):
    return [event.fields for event in machine.endpoint.events if event.name == name]


def wake(machine):
    machine.wake(machine.deadline)


def deliver(sender, receiver):
    """Hand over all that `sender` has sent, and return how much that was."""
    datagrams = sent(sender)
    for data, _ in datagrams:
        receiver.receive(data, sender.address, receiver.endpoint.now)
    return len(datagrams)


def exchange(initiator, responder):
    """One exchange with no loss. Returns the number of datagrams."""
    wake(initiator)
    count = deliver(initiator, responder) + deliver(responder, initiator)
    return count + deliver(initiator, responder)


class Journal(list):
    """A listener for a simulated cluster."""

    def __call__(self, now, name, event):
        self.append({"at": now, "agent": name, "level": event.level, "event": event.name})
        self[-1].update(event.fields)

    def of(self, event):
        return [line for line in self if line["event"] == event]


def settled(algorithm, agents=12, seed=1, links=None, coordinators=1, keys=(), **options):
    """A cluster at rest, with values 10, 20, ... and its score and journal reset."""
    settings = Settings("agent", algorithm=algorithm, **{"interval": 1.0} | options)
    cluster = SimulatedCluster(
        settings, seed, links, coordinators=coordinators, keys=keys, listener=Journal()
    )
    cluster.start_all(cluster.rng.sample(range(10, 10 * agents + 1, 10), agents))
    assert cluster.converge(100) is not None
    cluster.run(15 + cluster.rng.random())
    cluster.score.restart(cluster.world.now)
    cluster.listener.clear()
    return cluster


def stays_right(cluster, within):
    """Whether it gets right in that many intervals, and then no estimate moves for 40."""
    if cluster.converge(within) is None:
        return False
    moves = cluster.score.moves
    cluster.run(40)
    return cluster.score.moves == moves
