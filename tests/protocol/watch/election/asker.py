"""An agent's side of named voters, to which a test gives every answer by hand."""

from maxgossip.protocol.watch.election.lease import Vote
from maxgossip.protocol.watch.election.named import Named
from maxgossip.protocol.watch.election.terms import Terms
from maxgossip.protocol.watch.messages import Tell, VoterInfo
from maxgossip.protocol.watch.records import process_of
from tests.protocol.watch.bench import CODEC
from tests.protocol.watch.parts import FixedRanking, context

VALUE = 100
OWN = process_of(FixedRanking(VALUE).own.member.id)


class Asker:
    """Entry n is at port n of its own host. Every wall clock reads `epoch` at time 0."""

    def __init__(self, voters=3, others=(), **options):
        self.names = tuple(f"Voter-{entry}:7400" for entry in range(voters))
        self.context = context(voters=self.names, coordinators=self.names, **options)
        self.endpoint, self.epoch = self.context.endpoint, 1000
        self.context.wall_clock = lambda: self.epoch + self.endpoint.now
        for entry, name in enumerate(self.names):
            self.context.directory.coordinators[name] = [(f"10.7.0.{entry}", entry)]
        self.terms = Terms(memory_s=5)
        self.named = Named(self.context, FixedRanking(VALUE, *others), self.terms, None)
        self.endpoint.events.clear()

    def at(self, now):
        self.endpoint.now = now
        return self

    def tell(self, entry, nonce=0, state="free", young=False, vote=None, voter=None, **fields):
        info = VoterInfo(voter or entry + 1, state, young, 0, False, vote)
        wall_clock = round(self.context.wall_clock() * 1000)
        return Tell(nonce, entry, info, wall_clock, 0, [], 0, None)._replace(**fields)

    def asks(self):
        """Take what it has sent. Each request must have gone to the entry that it names."""
        sent = [(CODEC.decode(data), port) for data, (_, port) in self.endpoint.datagrams]
        self.endpoint.datagrams.clear()
        assert all(ask.entry == port for ask, port in sent)
        return [ask for ask, _ in sent]

    def events(self):
        """Take what it has logged."""
        events, self.endpoint.events = list(map(tuple, self.endpoint.events)), []
        return events


def grant(asker, poller, entry, seconds=5, **fields):
    """Whether the answer was taken."""
    voter = fields.get("voter", entry + 1)
    vote = Vote(voter, OWN, poller.ballot.round.number, seconds, 1, False)
    fields = {"nonce": poller.poll.nonce, "vote": vote} | fields
    return asker.named.hear_voter(asker.tell(entry, **fields), poller)
