"""Pages of text, tables and figures. Every sentence in them is computed from the results."""

from .audit import audit_markdown, audit_report, rerun_command, where_it_fails
from .fit import add_fit, fit_report, fit_text
from .readings import readings_data, readings_text
from .report import Report
from .summary import validation_summary
from .validation import model_section, validation_findings, validation_report

__all__ = [
    "Report",
    "add_fit",
    "audit_markdown",
    "audit_report",
    "fit_report",
    "fit_text",
    "model_section",
    "readings_data",
    "readings_text",
    "rerun_command",
    "validation_findings",
    "validation_report",
    "validation_summary",
    "where_it_fails",
]
