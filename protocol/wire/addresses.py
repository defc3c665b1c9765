"""Addresses as users write them, as sockets take them and as datagrams carry them."""

from ipaddress import IPv6Address, ip_address

Address = tuple[str, int]

WILDCARDS = ("0.0.0.0", "::")


def parse_address(text: str, *, free_port: bool = False) -> Address:
    """Read HOST:PORT. With `free_port`, port 0 is allowed and leaves the choice to the system."""
    host, colon, port = (text.strip() if isinstance(text, str) else "").rpartition(":")
    if not colon or not host or text.endswith("]"):
        raise ValueError(f"{text!r:.80} is not HOST:PORT")
    lowest = 0 if free_port else 1
    if not (port.isdecimal() and len(port) <= 5 and lowest <= int(port) <= 65535):
        raise ValueError(f"the port of {text!r:.80} is not a number from {lowest} to 65535")
    if host.startswith("[") and host.endswith("]"):
        try:
            return str(IPv6Address(host[1:-1])), int(port)
        except ValueError:
            raise ValueError(f"{host!r:.80} is not an IPv6 address") from None
    if not all(_is_name_part(part) for part in host.removesuffix(".").split(".")):
        raise ValueError(f"{host!r:.80} is not a host name, an IPv4 address or [IPv6]")
    return host, int(port)


def _is_name_part(part: str) -> bool:
    return 0 < len(part) < 64 and all(c.isalnum() or c in "-_" for c in part)


def format_address(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_numeric(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def pack_address(address: Address) -> bytes:
    """The host's 4 or 16 bytes, then the port. A wildcard host is left out."""
    host, port = address
    if host in WILDCARDS:
        return port.to_bytes(2)
    packed = IPv6Address(host).packed if ":" in host else bytes(map(int, host.split(".")))
    return packed + port.to_bytes(2)


def unpack_address(packed: bytes, sender: str = WILDCARDS[0]) -> Address:
    """A host that was left out is that of the datagram's `sender`."""
    port = int.from_bytes(packed[-2:])
    if len(packed) == 6:
        return f"{packed[0]}.{packed[1]}.{packed[2]}.{packed[3]}", port
    return (str(IPv6Address(packed[:-2])) if len(packed) == 18 else sender), port
