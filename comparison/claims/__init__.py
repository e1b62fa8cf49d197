"""A paper's claims as data, and their audit."""

from .audit import Audit, audit
from .certificates import check_certificate, written_proof
from .file import STEPS, Claims, load_claims
from .finding import ADVERSE, Finding
from .search import Effort

__all__ = [
    "ADVERSE",
    "STEPS",
    "Audit",
    "Claims",
    "Effort",
    "Finding",
    "audit",
    "check_certificate",
    "load_claims",
    "written_proof",
]
