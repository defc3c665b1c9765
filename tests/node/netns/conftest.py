import pytest

from maxgossip.lab.local.namespace import why_no_namespace
from tests.node.netns.lan import Lan
from tests.require import missing


@pytest.fixture
def lan(tmp_path):
    if reason := why_no_namespace():
        missing("netns", reason)
    with Lan(tmp_path) as lan:
        yield lan
