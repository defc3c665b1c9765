import os

import pytest


def missing(kind, reason):
    """Skip, unless MAXGOSSIP_TEST_REQUIRE (comma-separated) says that `kind` must be here."""
    required = [word.strip() for word in os.environ.get("MAXGOSSIP_TEST_REQUIRE", "").split(",")]
    if kind in required:
        pytest.fail(f"MAXGOSSIP_TEST_REQUIRE has {kind}, but {reason}", pytrace=False)
    pytest.skip(f"THE {kind.upper()} TESTS DID NOT RUN: {reason}")
