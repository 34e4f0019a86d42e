"""The `fastrare` command."""

from fastrare.cli.commands import main

__all__ = ["main"]
