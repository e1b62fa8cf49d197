"""The paragraph on methods, and the commands that reproduce a report. Each sentence is about work done."""

from importlib.metadata import version
from typing import Any

from ode.model import Model, has_cohorts

from .document import R0, Block, Code, Commands, Heading, Paragraph, Text, sentences, text
from .simulation import Simulation, percent

_ENGINES = {
    "gillespie": "an exact stochastic simulation of the counts (Gillespie 1977)",
    "tau": "tau-leaping, which approximates the stochastic process of the counts",
    "agents": "an exact simulation of individuals",
    "mesa": "an exact simulation of individuals in Mesa",
}


def _of_the_ode(data: dict[str, Any], is_yearly: bool) -> list[Text | str]:
    found: list[Text | str] = []
    if data["r0"] is not None and is_yearly:
        found.append(
            text(
                "People age once a year, so {} is the spectral radius of the periodic next-generation "
                "operator: the factor by which transmission must be divided for infection to neither grow "
                "nor fall over a year.",
                R0,
            )
        )
    elif data["r0"] is not None:
        found.append(
            text(
                "{} is the spectral radius of the next-generation matrix at the disease-free equilibrium "
                "(van den Driessche and Watmough 2002).",
                R0,
            )
        )
    if data["r0_formula"]:
        found.append(
            "Its formula was derived symbolically, and checked against that number at several sets of values."
        )
    is_sought = data["endemic_status"] in ("found", "not found")
    if is_sought and is_yearly:
        found.append(
            "An equilibrium is a state that returns every year, and is given just after ageing. The endemic "
            "one was sought from a start with much infection. Stability was judged by the logarithms of the "
            "eigenvalues of the yearly map."
        )
    elif is_sought:
        found.append(
            "Endemic equilibria were sought numerically, and their stability was judged by the eigenvalues "
            "of the Jacobian."
        )
    if data["bifurcation"] and data["bifurcation"]["a"] is not None:
        found.append(
            "The direction of the bifurcation follows from the centre manifold (Castillo-Chavez and Song "
            "2004)."
        )
    statuses = [check["status"] for check in data["checks"]]
    if tried := len(statuses) - statuses.count("skipped"):
        passed = statuses.count("pass")
        found.append(
            f"These results were checked by independent methods, and {passed} of {tried} checks passed."
        )
    return found


def _of_the_runs(found: Simulation) -> list[Text | str]:
    if found.comparison is None:
        return []
    result, ensemble = found.comparison, found.comparison.ensemble
    network = f" The contact network was {ensemble.network}." if ensemble.network else ""
    words: list[Text | str] = [
        "The stochastic model has an event for each flow of the ODE, at the same rate.",
        f"The {ensemble.runs:,} runs used {_ENGINES[ensemble.engine]}, with the seed "
        f"{ensemble.seed}.{network}",
        text(
            "The gap is the mean of the runs less the ODE, as a share of the compartment's peak, or of a "
            "floor if the compartment holds almost nobody. The two were taken to agree if a 95% confidence "
            "band for the gap, which holds for all times and compartments at once, lay within {}.",
            percent(result.tolerance),
        ),
    ]
    if result.controlled:
        words.append("The mean was estimated with control variates.")
    if found.trust_size:
        words.append(
            "The trust size was predicted by van Kampen's system-size expansion, and then tested by "
            "simulation."
        )
    return words


def methods_section(model: Model, analysis: dict[str, Any] | None, simulation: Simulation) -> list[Block]:
    """`analysis` is the data of `analyse`."""
    words = sentences(
        f"All results were computed with hpvlab {version('hpvlab')}.",
        "The ODE was solved by an adaptive method with control of the local error."
        if simulation.ensemble
        else "",
        *(_of_the_ode(analysis, has_cohorts(model)) if analysis else ()),
        *_of_the_runs(simulation),
    )
    return [Heading(["Methods"]), Paragraph(words)]


def reproducing_section(report: str, parts: list[str], rerun: str) -> list[Block]:
    """The commands that write the whole report, that give its parts, and that repeat it from its folder."""
    repeating = text(
        "The file {} in the report's folder holds the model, the options and the versions of the software. "
        "This command repeats the work from that folder alone, and says whether the results are the same:",
        Code("run.json"),
    )
    return [
        Heading(["Reproducing these results"]),
        Paragraph(["The first of these commands writes this report, and the others give its parts:"]),
        Commands([report, *parts]),
        Paragraph(repeating),
        Commands([rerun]),
        Paragraph(["hpvlab is a research tool. Its results are not clinical advice."]),
    ]
