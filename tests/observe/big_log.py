"""A long Compose log to time `report` on: python -m tests.observe.big_log [LINES [AGENTS]]

Every 5 s an agent is replaced: the holder one time in five, and half of them silently.
Each announced departure resets every estimate, as under `hybrid`.
"""

import json
import sys
from collections import defaultdict
from itertools import count
from random import Random

from tests.observe.story import Story


def big_log(lines, agents):
    rng, story, numbers = Random(1), Story(), count(1)
    alive, by_container = [], defaultdict(list)

    def arrive(time):
        alive.append(f"agent-{next(numbers)}")
        story.start(time, **{alive[-1]: rng.randrange(10**6)})

    def climb(time, names, reason):
        values = sorted(story.values[name] for name in alive)
        for name in names:
            steps = [v for v in sorted(rng.sample(values, 2)) if v > story.values[name]]
            story.hold(time + rng.random() / 2, None, [name], reason)
            for index, value in enumerate([*steps, values[-1]], 1):
                story.hold(time + (index + rng.random()) / 4 + 0.25, value, [name])

    for _ in range(agents):
        arrive(rng.random())
    climb(1, alive, "gossip")
    for time in count(5, 5):
        holder = max(alive, key=story.values.get)
        gone = holder if rng.random() < 0.2 else rng.choice(alive)
        alive.remove(gone)
        if rng.random() < 0.5:
            story.leave(time, gone).hold(time + 0.001, None, alive[:1], "departure")
            climb(time + 0.01, alive, "kappa")
        else:
            story.say(time + 3, "member_left", member=gone, reason="expired")
            climb(time + 1, alive if gone == holder else [], "timeout")
        arrive(time + 3)
        best = max(map(story.values.get, alive))
        for name in alive:
            story.hold(time + 3.1 + rng.random(), best, [name])
        story.status(time + 4.5, alive if time % 10 else [])
        for record in story.records:
            by_container[record.get("agent", "coordinator-1")].append(json.dumps(record))
        lines -= len(story.records)
        story.records.clear()
        if lines <= 0:
            break
    return (f"{name}  | {line}\n" for name, texts in by_container.items() for line in texts)


if __name__ == "__main__":
    given = [int(argument) for argument in sys.argv[1:]]
    sys.stdout.writelines(big_log(*given, *(1_000_000, 100)[len(given) :]))
