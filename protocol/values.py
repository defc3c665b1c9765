"""The number that an agent holds: a signed 64-bit integer or a finite float."""

import math
from random import Random
from typing import Literal, TypeGuard

Value = int | float
Aggregate = Literal["max", "min"]

INT64_MIN = -(2**63)
INT64_MAX = 2**63 - 1


def is_value(candidate: object) -> TypeGuard[Value]:
    if type(candidate) is int:
        return INT64_MIN <= candidate <= INT64_MAX
    return type(candidate) is float and math.isfinite(candidate)


def check_value(candidate: object) -> Value:
    """Return `candidate` as a plain int or float, or raise ValueError."""
    # Subclasses such as numpy.float64 are welcome here, but msgpack gets the plain type.
    if isinstance(candidate, int | float) and not isinstance(candidate, bool):
        value = int(candidate) if isinstance(candidate, int) else float(candidate)
        if is_value(value):
            return value
    raise ValueError(f"{candidate!r:.60} is not a 64-bit integer or a finite float")


def check_optional_value(candidate: object) -> Value | None:
    return None if candidate is None else check_value(candidate)


def parse_optional_value(text: str) -> Value | None:
    return None if text.strip().lower() == "none" else parse_value(text)


def parse_value(text: str) -> Value:
    """Read a number. An integer never passes through a float."""
    for number in (int, float):
        try:
            value = number(text)
        except ValueError:
            continue
        return check_value(value)
    raise ValueError(f"{text!r:.60} is not a number")


def random_value(rng: Random) -> int:
    """An integer from 0 to 1000, as in the paper's simulations."""
    return rng.randint(0, 1000)


def orient(value: Value, aggregate: Aggregate) -> Value:
    """The rules only know maxima, so `min` negates values on the way in and on the way out."""
    return value if aggregate == "max" else -value


def orient_optional(value: Value | None, aggregate: Aggregate) -> Value | None:
    return None if value is None else orient(value, aggregate)
