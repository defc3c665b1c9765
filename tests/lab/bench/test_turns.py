import asyncio

from maxgossip.lab.bench import floor, systems


def test_every_system_has_one_turn_and_the_hasty_keepalived_has_it_alone():
    turns = systems.turns(systems.SYSTEMS, together=True)
    assert sorted(system for turn in turns for system in turn) == sorted(systems.SYSTEMS)
    assert ["keepalived-10ms"] in turns
    assert systems.turns(["hybrid", "serf"], together=False) == [["hybrid"], ["serf"]]


async def test_a_launch_waits_until_anothers_moment_is_over(monkeypatch):
    monkeypatch.setattr(floor, "MOMENT_S", 0.05)
    shared, clock = floor.Floor(shared=True), asyncio.get_running_loop().time
    began = clock()
    await shared.take_for_a_moment()
    async with asyncio.timeout(30), shared:
        assert clock() - began > 0.04
