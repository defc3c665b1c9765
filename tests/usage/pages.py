import re
import socket

from tests.deploy.engine import ROOT

PAGES = ["README.md", *(f"docs/{page.name}" for page in sorted(ROOT.glob("docs/*.md")))]


def all_blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def blocks(page, language):
    return [code for written_in, code in all_blocks(page) if written_in == language]


def free_port(kind):
    with socket.socket(socket.AF_INET, kind) as sock:
        sock.bind(("127.0.0.1", 0))
        return str(sock.getsockname()[1])


def on_free_ports(code):
    """The documented ports may belong to a cluster that the user is running."""
    kinds = {"7400": socket.SOCK_DGRAM, "7480": socket.SOCK_STREAM}
    ports = {port: free_port(kind) for port, kind in kinds.items()}
    return re.sub(r"\b74[08]0\b", lambda found: ports[found[0]], code)
