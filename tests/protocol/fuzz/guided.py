"""Coverage-guided fuzzing: `make fuzz`. The arguments are libFuzzer's."""

import sys

import atheris

with atheris.instrument_imports(include=["maxgossip"]):
    from tests.protocol.fuzz.shapes import play
    from tests.protocol.fuzz.target import ROLES, SOURCES, Target


def run(data):
    source = atheris.FuzzedDataProvider(data)

    def pick(items):
        return items[source.ConsumeIntInRange(0, len(items) - 1)]

    target = Target(*pick(ROLES))
    while source.remaining_bytes():
        play(target, SOURCES, pick, lambda: source.ConsumeBytes(pick(range(200))))


if __name__ == "__main__":
    atheris.Setup(sys.argv, run)
    atheris.Fuzz()
