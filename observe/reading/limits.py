"""How much is read before the input is refused. docs/report.md states these."""

LINE_LIMIT = 1 << 16  # a longer line is skipped
MOST_UNBROKEN_BYTES = 64 << 20

MOST_LINES = 10_000_000
MOST_CHARACTERS = 4 << 30
MOST_AGENTS = 100_000

# Logs pack some 10 to 40 times. A short file may do better, so the first bytes are not judged.
MOST_EXPANSION = 150
UNJUDGED_BYTES = 4 << 20
