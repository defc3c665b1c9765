"""The floor for one agent's rate: a bare uvloop and msgpack echo. It prints its port."""

import asyncio
from typing import Any

import msgpack
import uvloop


class Echo(asyncio.DatagramProtocol):
    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        print(transport.get_extra_info("sockname")[1], flush=True)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._transport.sendto(msgpack.packb(msgpack.unpackb(data)), addr)


async def main() -> None:
    loop = asyncio.get_running_loop()
    await loop.create_datagram_endpoint(Echo, local_addr=("127.0.0.1", 0))
    await loop.run_in_executor(None, input)  # ends with its parent


if __name__ == "__main__":
    uvloop.run(main())
