"""The `sparksketch` command."""

from sparksketch.cli.entry import main

__all__ = ["main"]
