"""From host names to addresses, without ever holding up the loop or the exit."""

import asyncio
import contextlib
import socket
import threading
from concurrent.futures import Future
from ipaddress import ip_address

from maxgossip.protocol.wire.addresses import Address, is_numeric

MOST_ADDRESSES = 32


async def resolve(address: Address) -> list[Address]:
    """IPv4 first. Raises OSError."""
    host, port = address
    if is_numeric(host):
        return [address]
    answer: Future[list[Address]] = Future()
    answer.set_running_or_notify_cancel()

    def look_up() -> None:
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
            hosts = sorted({str(each[4][0]) for each in found}, key=lambda h: (":" in h, h))
            answer.set_result([(each, port) for each in hosts[:MOST_ADDRESSES]])
        except OSError as error:
            answer.set_exception(error)
        except UnicodeError:
            answer.set_exception(OSError(socket.EAI_NONAME, "not a host name"))

    # A look-up can stall for seconds, and the loop's own pool would wait for it at exit.
    threading.Thread(target=look_up, daemon=True).start()
    return await asyncio.wrap_future(answer)


async def resolve_own(argument: str, address: Address) -> Address:
    """For an address of this process, which cannot start without it."""
    try:
        return (await resolve(address))[0]
    except OSError as error:
        cause = f"{address[0]!r} does not resolve: {error.strerror}"
        raise OSError(error.errno, f"{argument}: {cause}") from None


def route_to(address: Address) -> str | None:
    """The local address that the system would send from. Nothing is sent."""
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    with contextlib.suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as sock:
        sock.connect(address)
        return str(sock.getsockname()[0])
    return None


def is_local(host: str) -> bool:
    """Whether this host has that address."""
    return route_to((host, 9)) == host or is_loopback(host)


def is_loopback(host: str) -> bool:
    address = ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
