"""`maxgossip set`."""

import click

from maxgossip.cli.agent_options import Given, given_value
from maxgossip.cli.option_types import Parsed
from maxgossip.cli.options import option
from maxgossip.cli.remote import remote_options, show, token_option
from maxgossip.node.http.client import put_value
from maxgossip.protocol.wire.addresses import Address


@click.command("set")
@remote_options
@option(
    "--value",
    required=True,
    type=Parsed("number|none", given_value),
    example="42",
    help="The new value; with none it only follows.",
)
@token_option
def command(address: Address, as_json: bool, value: Given, http_token: str | None) -> None:
    """Change the value of a running agent.

    \b
    Example:
      maxgossip set --agent 127.0.0.1:7480 --value 42
    """
    show(lambda: put_value(address, None if value == "none" else value, http_token), as_json)
