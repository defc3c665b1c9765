import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_options_from_the_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith("MAXGOSSIP_") and not name.startswith("MAXGOSSIP_TEST_"):
            monkeypatch.delenv(name)
