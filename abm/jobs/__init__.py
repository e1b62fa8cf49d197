"""What every engine is given: the job, its arrays, and who sits where at the start."""

from .job import (
    CANCELLED,
    CONTACTS,
    DONE,
    FAILED,
    FELL,
    HORIZON,
    LOG_FULL,
    NO_PLACE,
    PARTNERS,
    RESET,
    ROSE,
    Batch,
    Job,
    Measure,
    Schedule,
    Watch,
)
from .provenance import fingerprint
from .seating import TRIES, Seating, generator_for, most_held, seat, trace

__all__ = [
    "CANCELLED",
    "CONTACTS",
    "DONE",
    "FAILED",
    "FELL",
    "HORIZON",
    "LOG_FULL",
    "NO_PLACE",
    "PARTNERS",
    "RESET",
    "ROSE",
    "TRIES",
    "Batch",
    "Job",
    "Measure",
    "Schedule",
    "Seating",
    "Watch",
    "fingerprint",
    "generator_for",
    "most_held",
    "seat",
    "trace",
]
