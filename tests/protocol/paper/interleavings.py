"""Every interleaving of three real `counter` agents.

Exchanges, losses and duplicates are unlimited. The bounds are the datagrams in flight at once, and
two departures. Agents in the same protocol state act alike, so one machine stands for all of them,
and each of its steps is computed once, on a copy.
"""

import sys
from collections import deque
from copy import deepcopy
from functools import cache
from itertools import combinations
from random import Random

from tests.machines import agent, sent, wake

AGENTS = (1, 2, 3)  # their ports, and their values


class NoChance(Random):
    """The search makes every choice itself."""

    def getrandbits(self, _bits):
        return 0


def search(most_in_flight):
    """Returns the number of states, and the steps to one that breaks Lemma 1, if there is any."""
    machines = {}

    def key_of(machine):
        key = (machine.value, *machine.algorithm.state[:2], machine.leaving, machine.left)
        machines.setdefault(key, machine)
        return key

    @cache
    def step(key, action, source=None):
        codec = machines[key].endpoint._codec  # has no state, and cannot be copied
        machine = deepcopy(machines[key], {id(codec): codec})
        if action == "wake":
            while not machine.endpoint.datagrams:
                wake(machine)
        elif action == "leave":
            machine.leave(machine.endpoint.now)
        else:
            machine.receive(action, ("10.0.0.1", source), machine.endpoint.now)
        payloads = [data for data, _ in sent(machine)]
        return key_of(machine), payloads

    def moves(keys, flight):
        for n, key in zip(AGENTS, keys, strict=True):
            *_, leaving, left = key
            may_leave = not leaving and sum(other[3] for other in keys) < 2
            for action in ["wake"] * (not left) + ["leave"] * may_leave:
                after, payloads = step(key, action)
                for to in set(AGENTS) - {n}:
                    yield (n, action), n, after, flight | {(n, to, data) for data in payloads}
        for datagram in sorted(flight):
            source, n, data = datagram
            if not keys[n - 1][4]:
                after, payloads = step(keys[n - 1], data, source)
                # It stays in flight, as its own duplicate.
                yield datagram, n, after, flight | {(n, source, answer) for answer in payloads}

    others = {n: sorted(set(AGENTS) - {n}) for n in AGENTS}
    keys = tuple(key_of(agent("counter", n, n, others[n], rng=NoChance())) for n in AGENTS)
    start = (keys, frozenset())
    came_from, queue = {start: None}, deque([start])
    while queue:
        state = keys, flight = queue.popleft()
        if departed_value_at_highest_kappa(keys):
            return len(came_from), path_to(state, came_from)
        for move, n, after, wider in moves(keys, flight):
            new_keys = (*keys[: n - 1], after, *keys[n:])
            # Never delivering a datagram is losing it, so loss is only needed to keep the bound.
            for kept in combinations(sorted(wider), min(len(wider), most_in_flight)):
                new = (new_keys, frozenset(kept))
                if new not in came_from:
                    came_from[new] = (state, move)
                    queue.append(new)
    return len(came_from), None


def departed_value_at_highest_kappa(keys):
    if any(leaving and not left for *_, leaving, left in keys):
        return False
    present = [(x, kappa, y) for x, kappa, y, _, left in keys if not left]
    highest = max(kappa for _, kappa, _ in present)
    return any(y not in {x for x, _, _ in present} for _, kappa, y in present if kappa == highest)


def path_to(state, came_from):
    path = []
    while came_from[state]:
        state, move = came_from[state]
        path.insert(0, move)
    return path


if __name__ == "__main__":
    states, counterexample = search(int(sys.argv[1]))
    print(f"{states:,} states; counterexample: {counterexample}")
    sys.exit(counterexample is not None)
