"""Pages of text, tables and figures. Every sentence in them is computed from the results."""

from .audit import audit_markdown, audit_report, rerun_command
from .report import Report
from .summary import validation_summary
from .validation import model_section, validation_findings, validation_report

__all__ = [
    "Report",
    "audit_markdown",
    "audit_report",
    "model_section",
    "rerun_command",
    "validation_findings",
    "validation_report",
    "validation_summary",
]
