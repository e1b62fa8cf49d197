"""What every layer uses: errors, limits, reading and writing files, and the base of all results."""

from . import limits
from .arrays import Array
from .cache import cached, keep_cached
from .collection import without_collection
from .documents import located, read_toml, validated
from .errors import InputError, Note, Place, at, between, clip, note, optional_module, unknown, whole_number
from .limits import cores
from .results import Result, frame
from .text import FilePath, parse_xml, read_bytes, read_text, read_xml, write_atomically
from .turns import abandonable, in_turns, stop_if_abandoned, turn, turn_given_up

__all__ = [
    "Array",
    "FilePath",
    "InputError",
    "Note",
    "Place",
    "Result",
    "abandonable",
    "at",
    "between",
    "cached",
    "clip",
    "cores",
    "frame",
    "in_turns",
    "keep_cached",
    "limits",
    "located",
    "note",
    "optional_module",
    "parse_xml",
    "read_bytes",
    "read_text",
    "read_toml",
    "read_xml",
    "stop_if_abandoned",
    "turn",
    "turn_given_up",
    "unknown",
    "validated",
    "whole_number",
    "without_collection",
    "write_atomically",
]
