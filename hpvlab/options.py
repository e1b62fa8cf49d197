"""The command line's options. Nothing heavy is imported here, so that --help is quick."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option


def _option(panel: str, help: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


def _model(help: str, metavar: str, *names: str) -> Any:
    return _option("Model", help, metavar, *names)


def _run(help: str, metavar: str | None = None, *names: str) -> Any:
    return _option("Runs", help, metavar, *names)


def _own(help: str, metavar: str | None = None, *names: str) -> Any:
    return _option("This command", help, metavar, *names)


@dataclass(frozen=True)
class Options:
    """Every option of every command. `SHARED` and `COMMANDS` say which command takes which."""

    scenario: Annotated[list[str] | None, _model("A scenario of the model file; repeatable.", "NAME")] = None
    set: Annotated[
        list[str] | None, _model("Set a parameter, or entries such as c[high]; repeatable.", "NAME=VALUE")
    ] = None
    initial: Annotated[list[str] | None, _model("Set a starting count; repeatable.", "S=990")] = None
    define: Annotated[
        list[str] | None, _model("Rewrite a definition or a transition's rate; repeatable.", "NAME=FORMULA")
    ] = None
    parameters: Annotated[str | None, _model("Values from CSV, TSV, xlsx, JSON or TOML.", "FILE")] = None
    fit: Annotated[str | None, _model("The folder of a fit: use its model, values and draws.", "DIR")] = None
    condition: Annotated[
        str | None, _model("With --fit, the condition whose model is used (default: the first).", "NAME")
    ] = None
    infected: Annotated[str | None, _model("Mark the infected compartments of an imported model.", "A,B")] = (
        None
    )
    start: Annotated[
        str | None, _model("The initial state: model (default), disease-free or endemic.", "STATE")
    ] = None
    population: Annotated[str | None, _model("Scale the model to this many people.", "N")] = None
    introduce: Annotated[
        list[str] | None, _model("Infect this many people at the start; repeatable.", "I=1")
    ] = None
    imports: Annotated[
        float | None,
        _model("Infection from outside: the cases in a time unit if everybody were susceptible.", "RATE"),
    ] = None
    start_time: Annotated[float | None, _model("The time of the start, such as a calendar year.", "TIME")] = (
        None
    )

    engine: Annotated[str | None, _run("ode, gillespie, tau, agents or mesa.", "NAME")] = None
    network: Annotated[
        str | None,
        _run(
            "mixed, regular:k=6, poisson:k=6,turnover=1, powerlaw:k=6, smallworld:k=6,p=0.1, "
            "partnerships:duration=0.5,most=1, partnerships (the model's own kinds), or a file.",
            "SPEC",
        ),
    ] = None
    columns: Annotated[str | None, _run("The two columns of an edge list that hold the partners.", "2,3")] = (
        None
    )
    nodes: Annotated[str | None, _run("A table that says who each node of your graph is.", "FILE")] = None
    seat: Annotated[
        str | None,
        _run("The attributes by which people are placed on nodes, and what their values mean.", "sex,1=Sf"),
    ] = None
    until: Annotated[float | None, _run("The time at which runs end.", "TIME")] = None
    every: Annotated[float | None, _run("The time between output rows.", "TIME")] = None
    runs: Annotated[int | None, _run("The number of runs.", "N")] = None
    seed: Annotated[int, _run("The random seed (default 1).", "N")] = 1
    workers: Annotated[
        int | None, _run("Threads (default: every core). Results do not depend on it.", "N")
    ] = None
    scheduler: Annotated[str | None, _run("Run on this Dask scheduler instead.", "ADDRESS")] = None
    force: Annotated[
        bool, _run("Go ahead with exact runs that will take over half an hour.", None, "--force")
    ] = False
    raise_limits: Annotated[
        float | None, _run("Multiply the cost limits beyond which an answer is not computed.", "FACTOR")
    ] = None

    out: Annotated[str | None, _option("Output", "A folder for tables, figures and run.json.", "DIR")] = None
    json: Annotated[bool, _option("Output", "Print one JSON document and nothing else.", None, "--json")] = (
        False
    )

    figures: Annotated[
        str | None, _option("Output", "png (default) or tiff at 300 dpi, or pdf or svg as vectors.", "KIND")
    ] = None
    titles: Annotated[bool, _option("Output", "Print a title above each figure.", None, "--titles")] = False

    by: Annotated[
        str | None,
        _own(
            "Keep these strata apart, and add up the others. Give total to add up all, or in simulate born "
            "for birth cohorts.",
            "sex,age",
        ),
    ] = None
    standard: Annotated[
        str | None,
        _own("For incidence with ages: segi (default), who, crude, or a table of weights.", "NAME"),
    ] = None
    vary: Annotated[
        list[str] | None,
        _own("Run once for each value, or each scenario=NAME,NAME; repeat it for a grid.", "NAME=X,X,..."),
    ] = None
    show: Annotated[
        list[str] | None,
        _own("What to draw: compartments, sums such as Iu+Is, or infected; repeatable.", "A,B+C"),
    ] = None
    same_start: Annotated[
        bool, _own("Start every variant from the state of the model as it is.", None, "--same-start")
    ] = False
    keep_runs: Annotated[bool, _own("Also write every run, to runs.csv.", None, "--keep-runs")] = False
    histories: Annotated[
        bool, _own("Record each woman's transitions and who infected whom.", None, "--histories")
    ] = False
    tau_tolerance: Annotated[
        float | None, _own("For tau: the largest relative change in a leap (0.03).", "X")
    ] = None
    tolerance: Annotated[
        float | None, _own("The gap that counts as agreement, as a share of the peak (0.02).", "X")
    ] = None
    floor: Annotated[
        float | None,
        _own("Measure gaps against this many people where a compartment's peak is lower (50).", "N"),
    ] = None
    budget: Annotated[
        int | None, _own("The largest number of runs to try. For fit, of likelihoods for the posterior.", "N")
    ] = None
    plain: Annotated[bool, _own("Use plain means, without control variates.", None, "--plain")] = False
    against: Annotated[
        str | None,
        _own(
            "Compare with this table in place of the ODE: time, then one column for each compartment.", "FILE"
        ),
    ] = None
    sizes: Annotated[str | None, _own("Population sizes to study.", "N,N,...")] = None
    trust_size: Annotated[
        bool, _own("Also find from what size the ODE can be trusted.", None, "--trust-size")
    ] = False
    critical: Annotated[
        list[str] | None, _own("Find where this parameter brings R0 to 1; repeatable.", "NAME")
    ] = None
    prcc: Annotated[bool, _own("Partial rank correlations over a Latin hypercube.", None, "--prcc")] = False
    sobol: Annotated[bool, _own("Sobol indices.", None, "--sobol")] = False
    outcome: Annotated[
        str | None,
        _own("What sensitivity analyses explain: r0 (default), peak(I), total(cancers), ...", "QUANTITY"),
    ] = None
    range: Annotated[
        list[str] | None, _own("The range of a sampled parameter or of an axis; repeatable.", "NAME=LOW:HIGH")
    ] = None
    samples: Annotated[
        int | None,
        _own(
            "The number of parameter sets. For audit, the effort of the search. For fit, the effective "
            "sample size, or 0 for no posterior.",
            "N",
        ),
    ] = None
    contour: Annotated[str | None, _own("Draw R0 over two parameters.", "A,B")] = None
    spread: Annotated[
        float | None, _own("Also vary the parameters without a --range, by this share either way.", "X")
    ] = None
    elasticities: Annotated[
        bool, _own("Rank the parameters by the elasticity of the --outcome.", None, "--elasticities")
    ] = False
    phase_plane: Annotated[
        str | None, _own("Draw trajectories and equilibria in the plane of two compartments or sums.", "A,B")
    ] = None
    bifurcation: Annotated[
        str | None, _own("Draw the equilibria over this parameter, within its --range.", "NAME")
    ] = None
    splitting: Annotated[
        bool, _own("Also estimate the mean time by a rare-event method.", None, "--splitting")
    ] = False
    lasting: Annotated[
        float | None, _own("Find the smallest population in which infection lasts this long.", "TIME")
    ] = None
    probability: Annotated[
        float | None, _own("For --lasting: the chance with which infection must last (0.5).", "P")
    ] = None
    parameter: Annotated[
        str | None, _own("The parameter to sweep (default: the transmission rate).", "NAME")
    ] = None
    values: Annotated[str | None, _own("The values to try (default: around the threshold).", "X,X,...")] = (
        None
    )
    claims: Annotated[str | None, _own("Your own claims file.", "FILE")] = None
    no_ensembles: Annotated[bool, _own("Leave out the stochastic runs.", None, "--no-ensembles")] = False
    no_trust_size: Annotated[
        bool, _own("Skip the search for the trust size, which takes longest.", None, "--no-trust-size")
    ] = False
    baseline: Annotated[
        str | None, _own("The scenario to compare with (default: the model as it is).", "NAME")
    ] = None
    eliminated_by: Annotated[
        float | None, _own("The year for the chance of elimination (default: the last).", "TIME")
    ] = None
    target: Annotated[float | None, _own("The target for cancers per 100,000 woman-years (4).", "X")] = None
    among: Annotated[
        str | None,
        _own(
            "The compartments in the denominator of incidence (default: the groups that get cancer).", "A,B"
        ),
    ] = None
    discount: Annotated[float | None, _own("The yearly discount rate, in place of the file's.", "X")] = None
    starts: Annotated[int | None, _own("The number of points from which the best fit is sought.", "N")] = None
    particles: Annotated[
        int | None, _own("The number of particles in a stochastic fit (default: chosen automatically).", "N")
    ] = None
    at: Annotated[
        list[str] | None,
        _own(
            "Give the log likelihood at this value of an unknown, with no search; repeatable.", "NAME=VALUE"
        ),
    ] = None
    no_profiles: Annotated[
        bool,
        _own(
            "Skip the profile likelihoods. The intervals then come from the curvature, which is rough, or "
            "for individuals from the posterior.",
            None,
            "--no-profiles",
        ),
    ] = False
    cross_check: Annotated[
        bool, _own("Also fit the ODE to --runs data sets made by individuals (200).", None, "--cross-check")
    ] = False
    quantity: Annotated[
        str | None,
        _own("The result to test: r0 (default), critical(NAME), endemic(I), total(cancers), ...", "QUANTITY"),
    ] = None
    relax: Annotated[
        list[str] | None,
        _own(
            "size:N=2000, waits:cv=0.5, activity:cv=1, sexes, cohorts, imports:rate=1, or a network; "
            "repeatable (default: all).",
            "SPEC",
        ),
    ] = None
    explain: Annotated[
        str | None, _own("List every flow into and out of this compartment, such as I[f,20-24].", "SELECTION")
    ] = None
    table: Annotated[
        str | None,
        _own("The communities: the columns name and size, and any parameter that differs.", "FILE"),
    ] = None
    coupling: Annotated[
        str | None, _own("The share of a person's contacts that are made outside her community.", "SHARE")
    ] = None
    kernel: Annotated[bool, _own("Print the generated Gillespie step.", None, "--kernel")] = False


MODEL = (
    "scenario",
    "set",
    "initial",
    "define",
    "parameters",
    "fit",
    "condition",
    "infected",
    "start",
    "population",
    "introduce",
    "imports",
    "start_time",
)
RUNS = (
    "engine",
    "network",
    "columns",
    "nodes",
    "seat",
    "until",
    "every",
    "runs",
    "seed",
    "workers",
    "scheduler",
    "force",
    "raise_limits",
)
SHARED = (*MODEL, *RUNS, "out", "figures", "titles", "json")
# These change how a result is computed or shown, and never the result.
INCIDENTAL = ("workers", "scheduler", "force", "out", "figures", "titles", "json")


@dataclass(frozen=True)
class Command:
    """`arguments` maps each argument to how many it takes: "1", "?" or "*". `unused` shared options are
    left out of its --help, but accepted, with a note that they change nothing.
    """

    help: str
    arguments: dict[str, str]
    options: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()


_WHERE = ("workers", "scheduler", "force")
_ANALYSES = (
    *("by", "critical", "elasticities", "prcc", "sobol", "outcome", "range", "spread", "samples"),
    *("contour", "phase_plane", "bifurcation", "show"),
)
COMMANDS = {
    "validate": Command(
        "Check that stochastic runs converge to each model's ODE, and write report.html.",
        {"model": "*"},
        ("tolerance",),
        ("engine", "every"),
    ),
    "models": Command(
        "List the built-in models, or show the equations and parameters of one model.",
        {"model": "?"},
        ("explain", "kernel"),
        RUNS,
    ),
    "check": Command(
        "Test the model itself against things that must be true of it.",
        {"model": "1"},
        (),
        tuple(name for name in RUNS if name != "until"),
    ),
    "simulate": Command(
        "Simulate a model many times, or solve its ODE.",
        {"model": "1"},
        ("vary", "show", "same_start", "by", "standard", "keep_runs", "histories", "tau_tolerance"),
    ),
    "analyse": Command(
        "R0, equilibria, bifurcation and sensitivity, from the ODE.",
        {"model": "1"},
        _ANALYSES,
        ("engine", "every", "runs", *_WHERE),
    ),
    "compare": Command(
        "Compare the mean of stochastic runs with the ODE, or with a trajectory from a file.",
        {"model": "1"},
        ("by", "tolerance", "floor", "budget", "plain", "against", "sizes", "trust_size", "tau_tolerance"),
    ),
    "network": Command(
        "Describe a contact network.",
        {"spec": "1"},
        (),
        (*(o for o in MODEL if o != "population"), "engine", "network", "until", "every", "runs", *_WHERE),
    ),
    "extinction": Command(
        "The chance that infection dies out, and how long it lasts.",
        {"model": "1"},
        ("splitting", "lasting", "probability"),
        ("every",),
    ),
    "threshold": Command(
        "Measure the epidemic threshold in stochastic runs.",
        {"model": "1"},
        ("parameter", "values", "sizes"),
        ("start", "introduce", "imports", "until", "every"),
    ),
    "communities": Command(
        "Run a model in many linked communities: prevalence and local elimination, beside the ODE.",
        {"model": "1"},
        ("table", "coupling"),
        ("population", "network", "columns", "nodes", "seat"),
    ),
    "audit": Command(
        "Recompute a paper's claims.",
        {"model": "*"},
        ("claims", "sizes", "samples", "no_ensembles"),
        ("introduce", "imports", "engine", "until", "every"),
    ),
    "programmes": Command(
        "Compare scenarios with a baseline: outcomes, elimination and costs.",
        {"model": "1"},
        ("baseline", "eliminated_by", "target", "among", "standard", "discount", "samples"),
        ("every",),
    ),
    "robustness": Command(
        "Relax one assumption at a time, and see what becomes of a result or of a --scenario's effect on it.",
        {"model": "1"},
        ("quantity", "relax", "baseline"),
        ("every",),
    ),
    "fit": Command(
        "Fit a model to data, as an ODE or with --engine gillespie or tau as individuals.",
        {"fit_file": "1"},
        ("starts", "samples", "budget", "particles", "no_profiles", "cross_check", "at"),
        ("fit", "condition", "until", "every"),
    ),
    "report": Command(
        "Write the analysis section of a paper, as HTML, LaTeX and Word.",
        {"model": "1"},
        ("no_ensembles", "no_trust_size", "tolerance", *_ANALYSES),
    ),
    "export": Command(
        "Write a model as TOML (.toml) or SBML (.xml), or its equations and tables as LaTeX (.tex).",
        {"model": "1", "file": "1"},
        (),
        RUNS,
    ),
}
# It serves a page instead of giving a result, so `hpvlab.run` does not have it.
EXPLORE = Command(
    "Open a live page in the browser: sliders, runs beside the ODE, and one population on its network.",
    {"model": "?"},
    ("by",),
    (*_WHERE, "figures", "titles", "json"),
)
