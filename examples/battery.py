"""Elect the sensor with the most battery left to carry the uplink.

Five sensors share this process. On real ones, each runs `sensor` with the coordinator's address.
"""

import asyncio

from maxgossip import Agent, Coordinator

BATTERIES = {"attic": 96, "cellar": 81, "garden": 88, "hall": 42, "roof": 67}
FLAT = 30
COST_OF_A_SHIFT = 25
SHIFT_S = 0.5


async def sensor(name: str, battery: int, coordinator: str) -> None:
    async with Agent(battery, name=name, coordinator=coordinator, algorithm="watch") as agent:
        # A newcomer knows only its own value, so it takes itself for the holder at first.
        await asyncio.sleep(1)
        async for change in agent.changes():
            if not change.is_holder:
                continue
            print(f"{name} carries the uplink, with {battery}% left")
            await asyncio.sleep(SHIFT_S)
            battery -= COST_OF_A_SHIFT
            if battery < FLAT:
                break
            agent.set_value(battery)
    print(f"{name} is flat, and has left")


async def main() -> None:
    async with Coordinator("127.0.0.1:0") as coordinator, asyncio.TaskGroup() as sensors:
        for name, battery in BATTERIES.items():
            sensors.create_task(sensor(name, battery, coordinator.address))


if __name__ == "__main__":
    asyncio.run(main())
