"""A paper's claims as data, and their audit."""

from .audit import ADVERSE, Audit, Finding, audit
from .file import Claims, load_claims
from .search import Effort

__all__ = ["ADVERSE", "Audit", "Claims", "Effort", "Finding", "audit", "load_claims"]
