"""What a command gives, and the folders that keep it."""

from .differences import Sameness
from .folders import RECORD, StoredResult, load_result, opened, publish, read_record, workspace
from .output import Files, Output, Section, frame_text, plain, show, text_table, to_bytes

__all__ = [
    "RECORD",
    "Files",
    "Output",
    "Sameness",
    "Section",
    "StoredResult",
    "frame_text",
    "load_result",
    "opened",
    "plain",
    "publish",
    "read_record",
    "show",
    "text_table",
    "to_bytes",
    "workspace",
]
