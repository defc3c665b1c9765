import pytest

from tests.require import missing


@pytest.mark.parametrize(
    ("required", "outcome"),
    [
        ("", pytest.skip),
        ("netns", pytest.skip),
        ("docker", pytest.fail),
        ("netns, docker", pytest.fail),
    ],
)
def test_a_missing_engine_fails_only_where_it_is_required(required, outcome, monkeypatch):
    monkeypatch.setenv("MAXGOSSIP_TEST_REQUIRE", required)
    # Catch both, or a wrong skip would skip this test too.
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="no engine") as raised:
        missing("docker", "no engine")
    assert raised.type is outcome.Exception
