"""Printing that is safe on any terminal or pipe."""

import re
import sys
from typing import TextIO


def say(text: str, stream: TextIO | None = None) -> None:
    """Control characters in a user's labels must not reach the terminal."""
    print(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), file=stream or sys.stderr, flush=True)


def escape_missing_letters() -> None:
    """A Windows pipe takes only cp1252, which has no Greek."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
