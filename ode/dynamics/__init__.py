"""The system of flows, its compiled form and its checks, the schedule, and trajectories."""

from .ageing import YearlyMove, ageing_times, time_between_rows, yearly_move
from .batches import Trajectories, follows_parameters, solve_many
from .births import ByBirth, birth_weights, is_by_birth, of_birth_cohort, with_born
from .campaigns import Draw, Move
from .checks import (
    check_accounts_written,
    check_formulas,
    check_model,
    check_schedules,
    check_written,
)
from .codegen import Emitter, Function, define
from .companions import FOLLOWS, PARTIAL, TYPED, WHOLE, Companions, companions_of
from .conservation import can_balance, conserved, conserved_by_moves, scalable_parts, scattered
from .decline import collapse
from .events import Event, campaign_routes, event_sums, events_of, shared_columns
from .explanation import explained
from .flows import Flows, demanded
from .groups import groups_of
from .integration import SMALLEST, OdeProblem, SolverFallback, Step, Unbounded, integrate, steps
from .linear import (
    Factored,
    Jacobian,
    Matrix,
    Solve,
    add_to,
    block,
    columns_of,
    dense,
    echelon,
    finite,
    generic,
    is_finite,
    perron,
    plus_diagonal,
    plus_product,
    positive_part,
    reached,
    solver,
    times,
)
from .living import living_of
from .naming import briefly, groups, named, people, person
from .no_effect import Idle, after_the_end, empty_levels, idle_schedule, idle_settings, unused_values
from .operation_table import HoistedTable
from .other_starts import times_from
from .partnership_kinds import ALL_KINDS, check_durations, check_shares
from .rate_checks import bad_rate, check_rates
from .readings import redefined
from .schedule import (
    Stop,
    is_constant,
    note_time_used,
    parameters_by_row,
    refuse_contact_tracing,
    rounding,
    running_total,
    time_grid,
    timeline,
    traces_contacts,
    values_at,
    with_scheduled_times,
)
from .sensitivities import Sensitivities
from .solution import Extreme, Leg, Solution, high_points, lowest_infected, turning_point
from .subspace import Subspace
from .sweeps import Sweep, Swept, is_count
from .system import System, at_time, system_of, vector
from .tallies import Weights, counted, event_labels, tally_weights, times_formula
from .tape import Tape
from .trajectory import Trajectory, follow, legs, lsoda_stepper, solve
from .usage import occupied, used_values
from .windows import windowed
from .written import check_formula, check_selections, known

__all__ = [
    "ALL_KINDS",
    "FOLLOWS",
    "PARTIAL",
    "SMALLEST",
    "TYPED",
    "WHOLE",
    "ByBirth",
    "Companions",
    "Draw",
    "Emitter",
    "Event",
    "Extreme",
    "Factored",
    "Flows",
    "Function",
    "HoistedTable",
    "Idle",
    "Jacobian",
    "Leg",
    "Matrix",
    "Move",
    "OdeProblem",
    "Sensitivities",
    "Solution",
    "Solve",
    "SolverFallback",
    "Step",
    "Stop",
    "Subspace",
    "Sweep",
    "Swept",
    "System",
    "Tape",
    "Trajectories",
    "Trajectory",
    "Unbounded",
    "Weights",
    "YearlyMove",
    "add_to",
    "after_the_end",
    "ageing_times",
    "at_time",
    "bad_rate",
    "birth_weights",
    "block",
    "briefly",
    "campaign_routes",
    "can_balance",
    "check_accounts_written",
    "check_durations",
    "check_formula",
    "check_formulas",
    "check_model",
    "check_rates",
    "check_schedules",
    "check_selections",
    "check_shares",
    "check_written",
    "collapse",
    "columns_of",
    "companions_of",
    "conserved",
    "conserved_by_moves",
    "counted",
    "define",
    "demanded",
    "dense",
    "echelon",
    "empty_levels",
    "event_labels",
    "event_sums",
    "events_of",
    "explained",
    "finite",
    "follow",
    "follows_parameters",
    "generic",
    "groups",
    "groups_of",
    "high_points",
    "idle_schedule",
    "idle_settings",
    "integrate",
    "is_by_birth",
    "is_constant",
    "is_count",
    "is_finite",
    "known",
    "legs",
    "living_of",
    "lowest_infected",
    "lsoda_stepper",
    "named",
    "note_time_used",
    "occupied",
    "of_birth_cohort",
    "parameters_by_row",
    "people",
    "perron",
    "person",
    "plus_diagonal",
    "plus_product",
    "positive_part",
    "reached",
    "redefined",
    "refuse_contact_tracing",
    "rounding",
    "running_total",
    "scalable_parts",
    "scattered",
    "shared_columns",
    "solve",
    "solve_many",
    "solver",
    "steps",
    "system_of",
    "tally_weights",
    "time_between_rows",
    "time_grid",
    "timeline",
    "times",
    "times_formula",
    "times_from",
    "traces_contacts",
    "turning_point",
    "unused_values",
    "used_values",
    "values_at",
    "vector",
    "windowed",
    "with_born",
    "with_scheduled_times",
    "yearly_move",
]
