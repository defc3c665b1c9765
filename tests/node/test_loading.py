"""The command loads with the garbage collector off, and none may go on that way."""

import pytest

from tests.node.replicas import lines
from tests.node.support import FREE

pytestmark = pytest.mark.cluster

WATCHED = """
import atexit, gc, sys
from maxgossip.__main__ import main

atexit.register(lambda: print("collects:", gc.isenabled(), file=sys.stderr))
main()
"""


@pytest.mark.parametrize("words", [["agent"], ["coordinator"], ["run", "sleep", "600"]], ids=str)
async def test_a_service_collects_garbage_once_it_has_loaded(replicas, words):
    service = replicas.python("a", "-c", WATCHED, *words, MAXGOSSIP_BIND=FREE)
    await service.logs("started")
    await service.stop()
    assert lines(service.err)[-1] == "collects: True"


async def test_so_does_any_other_command(replicas):
    command = replicas.python("a", "-c", WATCHED, "keygen")
    assert await command.exit_code() == 0
    assert lines(command.err)[-1] == "collects: True"
