"""The stated limits on input. docs/files.md lists them."""

import os

MODEL_FILE_BYTES = 20_000_000
TABLE_FILE_BYTES = 200_000_000
EXPRESSION_CHARACTERS = 10_000
EXPRESSION_DEPTH = 60
EXPRESSION_TERMS = 20_000
COMPARTMENTS = 10_000
TRANSITIONS = 100_000
# Those two count age bands. These count the single years that cohorts make of them.
COHORT_COMPARTMENTS, COHORT_TRANSITIONS = 200_000, 2_000_000
# COMPARTMENTS and TRANSITIONS hold for each independent type, for up to this many of them.
TYPES_AT_FULL_SIZE = 20
PARAMETERS = 100_000
STAGES = 100
PARTNER_TERMS = 500_000
WINDOWS = 200_000
OUTPUT_ROWS = 100_000
SCHEDULED_TIMES = 10_000
RUNS = 1_000_000_000
KEPT_BYTES = 8_000_000_000
PARTNERS = 10_000
PARTNERSHIPS = 500_000_000
UNKNOWNS = 200
POPULATION = {"ode": 1e15, "tau": 1e12, "gillespie": 1e10, "agents": 5e7, "mesa": 1e6}


def cores() -> int:
    """Those that this process may use."""
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1
