"""Send each task to the least-loaded worker.

Every worker's value is its load, and the cluster finds the minimum. The router has no value, so
it follows the cluster and is never chosen. Here all share one process.
"""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack

from maxgossip import Agent, Change

LOADS = {"ant": 30, "bee": 10, "cat": 20}
TASKS = {"resize": 25, "index": 40, "mail": 12, "backup": 50}  # and the load that each adds


def join(name: str, load: int | None, workers: dict[str, Agent]) -> Agent:
    peers = [worker.address for worker in workers.values()]
    return Agent(
        load, name=name, bind="127.0.0.1:0", peers=peers, algorithm="watch", aggregate="min"
    )


async def next_change(router: Agent, wanted: Callable[[Change], bool]) -> Change:
    async for change in router.changes():
        if wanted(change):
            return change
    raise RuntimeError("the router has left")


async def route(router: Agent, workers: dict[str, Agent], task: str, cost: int) -> None:
    best = (await next_change(router, lambda change: change.holder is not None)).holder
    assert best
    print(f"{task} goes to {best.name}, whose load is {best.value}")
    workers[best.name].set_value(best.value + cost)  # a real worker would, on getting the task
    # Until its new load is known, it would get every task.
    await next_change(router, lambda change: change.holder != best)


async def main() -> None:
    async with AsyncExitStack() as stack:
        workers: dict[str, Agent] = {}
        for name, load in LOADS.items():
            workers[name] = await stack.enter_async_context(join(name, load, workers))
            await workers[name].ready()
        async with join("router", None, workers) as router:
            await router.ready()
            for task, cost in TASKS.items():
                await route(router, workers, task, cost)


if __name__ == "__main__":
    asyncio.run(main())
