"""What `watch` sends. Stamps and ages are microseconds; a stamp is on its owner's clock."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Literal, NamedTuple, get_args

from maxgossip.protocol.algorithm import Acknowledge
from maxgossip.protocol.values import INT64_MAX, Aggregate, Value
from maxgossip.protocol.wire import fields
from maxgossip.protocol.wire.codec import Form

BEST = 4
MOST_NOTICES = 4  # in a message
MOST_CLAIMANTS = 4
_NAME_BYTES_BESIDE_ALL_NOTICES = 170


class Card(NamedTuple):
    """The part of a record that rarely changes. Cards sort by rank."""

    value: Value
    id: int
    name: str
    address: bytes


Record = tuple[Card, int, int]  # card, stamp, age


class Notice(NamedTuple):
    """Retires every earlier record of one owner."""

    id: int
    stamp: int
    age: int
    value: Value | None  # the owner's lower value, or None for gone
    raised_by: str | None  # the watcher that gave the owner up, or None for the owner's own word


Evidence = Literal["closed", "unreachable", "frozen"]


class Seat(NamedTuple):
    """The latest leader. Of two seats the higher term counts, then the id, then the stamp."""

    term: int
    held: bool  # False once its work has stopped
    record: Record


class Poll(NamedTuple):
    """Asks for an `Answer`."""

    token: int
    claimant: int | None  # the sender's id if it wants to lead; None from one that leads already


# The first release knows none of the fields that have a default. `evidence` has an item for each
# notice, and `frozen` lists owners that are silent while their host answers the sender.


class Request(NamedTuple):
    records: list[Record]
    notices: list[Notice]
    ask: int | None  # the id of an owner to probe for the sender
    evidence: list[Evidence | None] | None = None
    frozen: list[int] | None = None
    seat: Seat | None = None
    poll: Poll | None = None


class Reply(NamedTuple):
    records: list[Record]
    notices: list[Notice]
    evidence: list[Evidence | None] | None = None
    frozen: list[int] | None = None
    seat: Seat | None = None


class Push(Reply):
    __slots__ = ()


class Last(NamedTuple):
    records: list[Record]
    notices: list[Notice]
    token: int
    seat: Seat | None = None


class Answer(NamedTuple):
    token: int
    own: Record  # says who answers, and is no offer of its value
    busy: bool  # it leads or wants to
    claimants: list[Record]  # others that have lately asked it to lead
    records: list[Record]  # the best that it knows
    seat: Seat | None


def room_for_notices(records: list[Record], seat: Seat | None) -> int:
    """Two always fit a datagram. The others take the room that short names leave."""
    carried = [*records, seat.record] if seat else records
    names = sum(len(card.name.encode()) for card, _, _ in carried)
    return MOST_NOTICES if names <= _NAME_BYTES_BESIDE_ALL_NOTICES else 2


@lru_cache(maxsize=2)
def forms(aggregate: Aggregate) -> Iterable[Form]:
    read_value = fields.value(aggregate)
    read_new_value, read_accuser = fields.optional(read_value), fields.optional(fields.label)

    # The same few cards arrive over and over. Typed, because True == 1 == 1.0.
    @lru_cache(maxsize=64, typed=True)
    def read_card(value: Any, id: Any, name: Any, address: Any) -> Card:
        return Card(
            read_value(value), fields.natural(id), fields.label(name), fields.address(address)
        )

    def read_record(field: Any) -> Record:
        card, stamp, age = field
        if (
            type(field) is type(card) is tuple
            and type(stamp) is type(age) is int
            and 0 <= stamp <= INT64_MAX
            and 0 <= age <= INT64_MAX
        ):
            return read_card(*card), stamp, age
        raise ValueError("not [card, stamp, age]")

    def read_notice(field: Any) -> Notice:
        id, stamp, age, value, raised_by = _array(field)
        id, stamp, age = map(fields.natural, (id, stamp, age))
        return Notice(id, stamp, age, read_new_value(value), read_accuser(raised_by))

    def read_seat(field: Any) -> Seat:
        term, held, record = _array(field)
        return Seat(fields.natural(term), fields.flag(held), read_record(record))

    def read_poll(field: Any) -> Poll:
        token, claimant = _array(field)
        return Poll(fields.natural(token), read_id(claimant))

    channel = f"watch:{aggregate}"
    read_id, seat = fields.optional(fields.natural), fields.optional(read_seat)
    view = (fields.several(read_record, BEST + 1), fields.several(read_notice, MOST_NOTICES))
    more = (
        fields.optional(fields.several(_read_evidence, MOST_NOTICES)),
        fields.optional(fields.several(fields.natural, BEST)),
        seat,
    )
    claimants, best = fields.several(read_record, MOST_CLAIMANTS), fields.several(read_record, 1)
    return (
        Form(channel, "request", Request, (*view, read_id, *more, fields.optional(read_poll))),
        Form(channel, "reply", Reply, (*view, *more)),
        Form(channel, "push", Push, (*view, *more)),
        Form(channel, "last", Last, (*view, fields.natural, seat)),
        Form(channel, "ack", Acknowledge, (fields.natural,)),
        Form(
            channel,
            "answer",
            Answer,
            (fields.natural, read_record, fields.flag, claimants, best, seat),
        ),
    )


def _read_evidence(field: Any) -> Any:
    """A word from a later release counts as none."""
    return field if field in get_args(Evidence) else None


def _array(field: Any) -> tuple[Any, ...]:
    if type(field) is tuple:
        return field
    raise ValueError("not an array")
