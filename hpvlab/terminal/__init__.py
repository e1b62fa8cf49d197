"""All that is printed: results, progress, notes and errors."""

from .console import BAD_INPUT, INTERRUPTED, notes_shown, present, progress_bars
from .streams import escape_missing_letters, say

__all__ = [
    "BAD_INPUT",
    "INTERRUPTED",
    "escape_missing_letters",
    "notes_shown",
    "present",
    "progress_bars",
    "say",
]
