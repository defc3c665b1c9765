"""`maxgossip switchover`."""

import json

import click

from maxgossip.cli.option_types import Parsed, utf8
from maxgossip.cli.options import option
from maxgossip.cli.remote import asked, remote_options, token_option
from maxgossip.node.http.client import post_switchover
from maxgossip.protocol.text import check_label, printable
from maxgossip.protocol.wire.addresses import Address


@click.command("switchover")
@remote_options
@option(
    "--to",
    type=Parsed("name", lambda text: check_label(utf8(text))),
    example="web-2",
    help="The agent that is to lead.  [default: the next best]",
)
@token_option
def command(address: Address, as_json: bool, to: str | None, http_token: str | None) -> None:
    """Move the leader's role, through any agent. It returns once the new leader leads.

    The old leader's work stops first, which can take its whole --grace. If the target is unknown
    or cannot lead, nothing moves.

    \b
    Example:
      maxgossip switchover --agent 127.0.0.1:7480 --to web-2
    """
    leader = asked(lambda: post_switchover(address, to, http_token))
    said = f"{leader['name']} at {leader['address']} leads, with token {leader['token']}"
    click.echo(json.dumps(leader) if as_json else printable(said))
