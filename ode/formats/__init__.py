"""Users' files: models in TOML and SBML, and tables."""

from .cells import (
    MISSING,
    decimal_mark,
    looks_numeric,
    matching_names,
    read_name,
    read_number,
    refuse_faulty,
    spoilt,
    uncomputed,
)
from .loading import builtin_models, load_model, save_model
from .tables import Row, Table, read_table

__all__ = [
    "MISSING",
    "Row",
    "Table",
    "builtin_models",
    "decimal_mark",
    "load_model",
    "looks_numeric",
    "matching_names",
    "read_name",
    "read_number",
    "read_table",
    "refuse_faulty",
    "save_model",
    "spoilt",
    "uncomputed",
]
