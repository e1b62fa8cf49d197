"""Users' files: models in TOML and SBML, and tables."""

from .equations import Transcript, from_equations, read_typed, transcribe
from .loading import built_in_files, builtin_models, load_model, save_model
from .tables import periods
from .tables.cells import (
    MISSING,
    is_corrupted,
    is_missing,
    looks_numeric,
    matching_names,
    read_name,
    read_number,
    refuse_faulty,
    uncomputed,
)
from .tables.files import Row, Table, read_table, table_of
from .tables.labels import (
    band_of,
    band_text,
    is_everyone,
    is_level,
    is_plain,
    is_sum,
    read_age,
    refuse_faulty_label,
)
from .tables.periods import Calendar, Period
from .tables.sheets import ROW_NAMES, SURE, Clues, Sheet, find_sheet, holds_figure, sheet_with
from .tables.times import (
    DATES,
    MONTH_NAMES,
    Times,
    in_years,
    is_calendar,
    is_time_heading,
    mentions_time,
    read_times,
)
from .value_tables import read_age_weights

__all__ = [
    "DATES",
    "MISSING",
    "MONTH_NAMES",
    "ROW_NAMES",
    "SURE",
    "Calendar",
    "Clues",
    "Period",
    "Row",
    "Sheet",
    "Table",
    "Times",
    "Transcript",
    "band_of",
    "band_text",
    "built_in_files",
    "builtin_models",
    "find_sheet",
    "from_equations",
    "holds_figure",
    "in_years",
    "is_calendar",
    "is_corrupted",
    "is_everyone",
    "is_level",
    "is_missing",
    "is_plain",
    "is_sum",
    "is_time_heading",
    "load_model",
    "looks_numeric",
    "matching_names",
    "mentions_time",
    "periods",
    "read_age",
    "read_age_weights",
    "read_name",
    "read_number",
    "read_table",
    "read_times",
    "read_typed",
    "refuse_faulty",
    "refuse_faulty_label",
    "save_model",
    "sheet_with",
    "table_of",
    "transcribe",
    "uncomputed",
]
