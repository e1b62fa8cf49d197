"""What a command gives, and the folders that keep it."""

from .answers import answer_differences
from .differences import Sameness
from .folders import RECORD, StoredResult, load_result, opened, publish, read_record, workspace
from .output import FIGURE_KINDS, Files, Output, Section, frame_text, made, plain, show, text_table, to_bytes

__all__ = [
    "FIGURE_KINDS",
    "RECORD",
    "Files",
    "Output",
    "Sameness",
    "Section",
    "StoredResult",
    "answer_differences",
    "frame_text",
    "load_result",
    "made",
    "opened",
    "plain",
    "publish",
    "read_record",
    "show",
    "text_table",
    "to_bytes",
    "workspace",
]
