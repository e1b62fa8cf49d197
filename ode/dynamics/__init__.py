"""The system of flows, its compiled form and its checks, the schedule, and trajectories."""

from .checks import at, bad_rate, check_formula, check_formulas, check_model, check_rates, known
from .codegen import Emitter, Function, define
from .conservation import can_balance, constant_sums, echelon, null_space, scalable_parts, scattered
from .flows import demanded
from .groups import groups, groups_of, listed, living_of, named, people, person, reachable
from .integration import SMALLEST, Motion, Step, Unbounded, integrate, steps
from .readings import redefined
from .schedule import (
    Move,
    Stop,
    events_of,
    parameters_by_row,
    refuse_contact_tracing,
    rounding,
    running_total,
    tally_weights,
    time_grid,
    timeline,
    traces_contacts,
    with_scheduled_times,
)
from .solution import Extreme, Leg, Solution, high_points, lowest_infected, turning_point
from .system import System, system_of, vector
from .trajectory import Trajectory, follow, plainly, solve

__all__ = [
    "SMALLEST",
    "Emitter",
    "Extreme",
    "Function",
    "Leg",
    "Motion",
    "Move",
    "Solution",
    "Step",
    "Stop",
    "System",
    "Trajectory",
    "Unbounded",
    "at",
    "bad_rate",
    "can_balance",
    "check_formula",
    "check_formulas",
    "check_model",
    "check_rates",
    "constant_sums",
    "define",
    "demanded",
    "echelon",
    "events_of",
    "follow",
    "groups",
    "groups_of",
    "high_points",
    "integrate",
    "known",
    "listed",
    "living_of",
    "lowest_infected",
    "named",
    "null_space",
    "parameters_by_row",
    "people",
    "person",
    "plainly",
    "reachable",
    "redefined",
    "refuse_contact_tracing",
    "rounding",
    "running_total",
    "scalable_parts",
    "scattered",
    "solve",
    "steps",
    "system_of",
    "tally_weights",
    "time_grid",
    "timeline",
    "traces_contacts",
    "turning_point",
    "vector",
    "with_scheduled_times",
]
