"""A service loads without click. Any command loads with the collector off, and must turn it on."""

import pytest

from tests.node.replicas import lines
from tests.node.support import FREE

pytestmark = pytest.mark.cluster

WATCHED = """
import atexit, gc, sys
from maxgossip.__main__ import main

atexit.register(lambda: print("collects:", gc.isenabled(), file=sys.stderr))
atexit.register(lambda: print("click:", "click" in sys.modules, file=sys.stderr))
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


@pytest.mark.parametrize(
    ("line", "loads_click"),
    [
        ("agent --value=5 --algorithm watch", False),
        ("coordinator --log-level debug", False),
        ("run --min-agents 1 --strict-lease -- sleep 600", False),
        ("agent --value -5", True),
    ],
)
async def test_a_service_loads_click_only_for_a_line_that_is_in_doubt(replicas, line, loads_click):
    service = replicas.python("a", "-c", WATCHED, *line.split(), MAXGOSSIP_BIND=FREE)
    await service.logs("started")
    await service.stop()
    assert lines(service.err)[-2] == f"click: {loads_click}"
