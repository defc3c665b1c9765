import pytest

from tests.deploy.require import missing
from tests.netns.lan import Lan, unavailable


@pytest.fixture
def lan(tmp_path):
    if reason := unavailable():
        missing("netns", reason)
    with Lan(tmp_path) as lan:
        yield lan
