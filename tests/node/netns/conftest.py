import pytest

from tests.node.netns.lan import Lan, unavailable
from tests.require import missing


@pytest.fixture
def lan(tmp_path):
    if reason := unavailable():
        missing("netns", reason)
    with Lan(tmp_path) as lan:
        yield lan
