import json

import pytest

from tests.observe.story import seconds, stamp, stop_and_kill

LINES = stop_and_kill().lines()


@pytest.mark.parametrize("moment", ["09:00:08", "9:00:08", stamp(8), "8s", "8", "0m8000ms"])
def test_since_and_until_cut_at_a_moment_in_any_form(run, moment):
    before = json.loads(run(LINES, "--json", "--until", moment)[1])
    assert (before["truth"], seconds(before["end"])) == (815, 8)
    assert before["events"][-1]["kind"] == "announced"
    after = json.loads(run(LINES, "--json", "--since", moment)[1])
    assert (after["truth"], after["present"], seconds(after["start"])) == (700, 4, 8)
    assert [event["kind"] for event in after["events"]] == ["silent"] and after["complete"]


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        (["--since", "yesterday"], 2, "Example: --since 5m"),
        (["--until", "25:00"], 2, "not a time of day"),
        (["--until", "5m", "--follow"], 2, "--follow"),
        (["--since", "10:00"], 1, f"run from {stamp(0)} to {stamp(16)}"),
        (["--since", "09:00:09", "--until", "09:00:02"], 1, "leave nothing"),
    ],
)
def test_a_span_that_makes_no_sense_is_refused(run, options, code, cause):
    refusal = run(LINES, *options)
    assert refusal[:2] == (code, "") and cause in refusal[2]
