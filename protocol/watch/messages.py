"""What `watch` sends. Stamps and ages are microseconds; a stamp is on its owner's clock."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from maxgossip.protocol.algorithm import Acknowledge
from maxgossip.protocol.values import INT64_MAX, Aggregate, Value
from maxgossip.protocol.wire import fields
from maxgossip.protocol.wire.codec import Form

BEST = 4
MOST_NOTICES = 4  # in a message; with five records of the longest names it fits 1,200 bytes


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


class Request(NamedTuple):
    records: list[Record]
    notices: list[Notice]
    ask: int | None  # the id of an owner to probe for the sender


class Reply(NamedTuple):
    records: list[Record]
    notices: list[Notice]


class Push(NamedTuple):
    records: list[Record]
    notices: list[Notice]


class Last(NamedTuple):
    records: list[Record]
    notices: list[Notice]
    token: int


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

    channel = f"watch:{aggregate}"
    view = (fields.several(read_record, BEST + 1), fields.several(read_notice, MOST_NOTICES))
    return (
        Form(channel, "request", Request, (*view, fields.optional(fields.natural))),
        Form(channel, "reply", Reply, view),
        Form(channel, "push", Push, view),
        Form(channel, "last", Last, (*view, fields.natural)),
        Form(channel, "ack", Acknowledge, (fields.natural,)),
    )


def _array(field: Any) -> tuple[Any, ...]:
    if type(field) is tuple:
        return field
    raise ValueError("not an array")
