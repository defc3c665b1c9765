"""`maxgossip status`."""

import click

from maxgossip.cli.remote import remote_options, show
from maxgossip.node.client import get_status
from maxgossip.protocol.wire.addresses import Address


@click.command("status")
@remote_options
def command(address: Address, as_json: bool) -> None:
    """Show what a running agent believes, or whom a coordinator lists.

    \b
    Example:
      maxgossip status --agent 127.0.0.1:7480
    """
    show(lambda: get_status(address), as_json)
