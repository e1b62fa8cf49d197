"""Another name for `hpvlab.cli`. The command of an earlier installation starts here."""

from hpvlab.cli import app, main

__all__ = ["app", "main"]
