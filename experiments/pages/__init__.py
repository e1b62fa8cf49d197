"""The reports of `validate` and `audit`. Every sentence in them is computed from the results."""

from .audit import add_audit, audit_markdown, audit_report, rerun_command
from .validation import validation_findings, validation_report

__all__ = [
    "add_audit",
    "audit_markdown",
    "audit_report",
    "rerun_command",
    "validation_findings",
    "validation_report",
]
