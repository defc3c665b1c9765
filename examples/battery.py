"""Elect the sensor with the most battery left to carry the uplink.

Five sensors share this process. On real ones, each runs `sensor` with the coordinator's address.
The first shift begins after some seconds, once the new coordinator is sure of who is there.
"""

import asyncio

from maxgossip import Agent, Coordinator

BATTERIES = {"attic": 96, "cellar": 81, "garden": 88, "hall": 42, "roof": 67}
FLAT = 30
COST_OF_A_SHIFT = 25
SHIFT_S = 0.3


async def sensor(name: str, battery: int, coordinator: str) -> None:
    async def carry_the_uplink() -> None:
        """Runs while this sensor leads, and is cancelled once another has more battery."""
        nonlocal battery
        while battery >= FLAT:
            await asyncio.sleep(SHIFT_S)  # the work
            print(f"{name} carried the uplink for a shift, with {battery}% left")
            battery -= COST_OF_A_SHIFT
            agent.set_value(battery)

    async with Agent(battery, name=name, coordinator=coordinator, algorithm="watch") as agent:
        await agent.lead(carry_the_uplink)
    print(f"{name} is flat, and has left")


async def main() -> None:
    async with Coordinator("127.0.0.1:0") as coordinator, asyncio.TaskGroup() as sensors:
        for name, battery in BATTERIES.items():
            sensors.create_task(sensor(name, battery, coordinator.address))


if __name__ == "__main__":
    asyncio.run(main())
