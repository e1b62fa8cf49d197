"""What every layer uses: errors, limits, choices by size, reading and writing files, and the base of all
results.
"""

from . import limits, sizes
from .arrays import Array
from .cache import cached, keep_cached
from .collection import without_collection
from .cooperation import abandonable, cooperative_lock, lock_released, run_cooperatively, stop_if_abandoned
from .documents import line_of, located, read_toml, validated, where
from .errors import (
    InputError,
    Note,
    Place,
    at,
    between,
    clip,
    figure,
    listed,
    note,
    optional_module,
    unknown,
    whole_number,
)
from .limits import cores
from .results import Plottable, Result, frame, short_repr
from .roots import root_between
from .sizes import TooLarge, raised_limits
from .text import FilePath, parse_xml, read_bytes, read_text, read_xml, write_atomically
from .typeset_collections import EquationList, FormulaDict

__all__ = [
    "Array",
    "EquationList",
    "FilePath",
    "FormulaDict",
    "InputError",
    "Note",
    "Place",
    "Plottable",
    "Result",
    "TooLarge",
    "abandonable",
    "at",
    "between",
    "cached",
    "clip",
    "cooperative_lock",
    "cores",
    "figure",
    "frame",
    "keep_cached",
    "limits",
    "line_of",
    "listed",
    "located",
    "lock_released",
    "note",
    "optional_module",
    "parse_xml",
    "raised_limits",
    "read_bytes",
    "read_text",
    "read_toml",
    "read_xml",
    "root_between",
    "run_cooperatively",
    "short_repr",
    "sizes",
    "stop_if_abandoned",
    "unknown",
    "validated",
    "where",
    "whole_number",
    "without_collection",
    "write_atomically",
]
