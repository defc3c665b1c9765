"""`maxgossip keygen`."""

import click

from maxgossip.runtime.keys import new_key


@click.command("keygen")
def command() -> None:
    """Print a new key. Saved to a file, it is a valid --key-file.

    \b
    Example:
      (umask 077; maxgossip keygen > cluster.key)
    """
    click.echo(new_key())
