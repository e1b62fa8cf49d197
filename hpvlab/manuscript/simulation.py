"""The section that sets stochastic runs beside the ODE."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ode.model import copies_of

from .. import figures
from ..notation import counted_in
from ..notation.equations import Notation
from .document import (
    TIME,
    Block,
    Column,
    Heading,
    Paragraph,
    Picture,
    Table,
    Text,
    enumerated,
    equal,
    figure_of,
    not_computed,
    picture,
    sentences,
    table,
    text,
)

if TYPE_CHECKING:
    import abm
    from comparison import Comparison, TrustSize

_VERDICTS = {
    "agrees": "The mean of the runs agrees with the ODE within the tolerance of {}.",
    "differs": "The mean of the runs differs from the ODE by more than the tolerance of {}.",
    "inconclusive": (
        "These runs do not settle whether their mean agrees with the ODE within the tolerance of {}."
    ),
}


@dataclass
class Simulation:
    """`ensemble` holds the runs, or else the ODE's solution alone. `gaps` says why anything is missing."""

    ensemble: abm.Ensemble | None = None
    comparison: Comparison | None = None
    trust_size: TrustSize | None = None
    gaps: dict[str, str] = field(default_factory=dict)


def percent(share: float) -> Text:
    return [figure_of(100 * share, 2), "%"]


def _verdict(notation: Notation, result: Comparison) -> Text:
    noun, symbol = counted_in(notation.model), notation.symbols[result.compartment]
    scale = text("the peak of {}", symbol)
    if result.compartment in result.below_floor:
        scale = text("a floor of {} {}, which {} never reaches", figure_of(result.floor, 3), noun, symbol)
    found: list[Text] = [
        text(_VERDICTS[result.verdict], percent(result.tolerance)),
        text(
            "The largest gap is {} of {}, at {}.",
            percent(result.largest_gap),
            scale,
            equal(TIME, result.time, 7),
        ),
        [result.explanation] if result.explanation else [],
    ]
    if result.extinct_share:
        found.append(
            text("Infection had died out by the end in {} of the runs.", percent(result.extinct_share))
        )
    return sentences(*found)


def _runs(notation: Notation, found: Simulation, by: str | None) -> list[Block]:
    ensemble = found.ensemble
    if ensemble is None:
        return [not_computed("The solution was", found.gaps["solution"])]
    figure = figures.bands(ensemble, by=by)
    empty = [
        notation.symbols[name] for name in notation.model.sums("total").names if not ensemble[name].any()
    ]
    left_out = (
        text("There is no panel for {}, where the count stays at 0.", enumerated(empty)) if empty else []
    )
    if by is None and copies_of(notation.model) > 1:
        counting = (
            "A compartment of those who have or have had a type counts a person once for each such type. "
            "The others show their mean over the types."
        )
        left_out = sentences(counting, left_out)
    if found.comparison is None:
        words = text("{} shows the solution of the ODE.", picture("trajectories"))
        solution = Picture("trajectories", sentences("The solution of the ODE.", left_out), figure)
        return [Paragraph(words), not_computed("Stochastic runs were", found.gaps["runs"]), solution]
    runs = f"{ensemble.runs:,} stochastic runs"
    size = f"{ensemble.model.headcount:,.0f} {counted_in(notation.model)}"
    opening = text("{} sets {} beside the ODE. Each starts from {}.", picture("trajectories"), runs, size)
    caption = text("The ODE, with the mean and the spread of {} that start from {}.", runs, size)
    return [
        Paragraph(sentences(opening, _verdict(notation, found.comparison))),
        Picture("trajectories", sentences(caption, left_out), figure),
    ]


def _trust_size(found: TrustSize, noun: str) -> list[Block]:
    within = text("within {} of each compartment's peak", percent(found.tolerance))
    theory = f"{found.mean_predicted:,}"
    if found.mean_size:
        mean = text(
            "The mean of many runs stays {} from the ODE once the population starts with about {} {}. It was "
            "shown to differ at {} and to agree at {}, and the system-size expansion predicts {}.",
            *(within, f"{found.mean_size.value:,.0f}", noun),
            *(f"{found.mean_too_small:,}", f"{found.mean_confirmed:,}", theory),
        )
    else:
        checked = "Simulation did not confirm this."
        if found.mean_confirmed:
            checked = f"The smallest size at which simulation confirmed it is {found.mean_confirmed:,}."
        mean = text(
            "The system-size expansion predicts that the mean of many runs stays {} from the ODE once the "
            "population starts with {} {}. {}",
            *(within, theory, noun, checked),
        )
    single = text(
        "For a single run to stay as close with a probability of {}, the expansion predicts {} {}. At that "
        "size {} of the runs did{}.",
        *(percent(found.coverage), f"{found.run_predicted:,}", noun, percent(found.run_within.value)),
        "" if found.run_confirmed else ", which is significantly fewer, so a larger population is needed",
    )
    opening = "The trust size is the smallest population that the ODE describes well."
    if not found.tried:
        return [Paragraph(sentences(opening, mean, single))]
    tried = sorted(found.tried.items())
    columns = [
        Column(["Population"], [[f"{size:,}"] for size, _ in tried], True),
        Column(["Largest gap"], [percent(gap) for _, (_, gap) in tried], True),
        Column(["Verdict"], [[verdict] for _, (verdict, _) in tried]),
    ]
    caption: Text = [
        "The gap between the mean of the runs and the ODE, at each size of the population that was tried."
    ]
    sizes = text("{} gives the sizes that were tried.", table("trust_size"))
    return [
        Paragraph(sentences(opening, mean, sizes, single)),
        Table("trust_size", caption, columns, found.to_frame()),
    ]


def simulation_section(notation: Notation, found: Simulation, by: str | None) -> list[Block]:
    """The figure has a line for each level of the strata in `by`."""
    title = "Stochastic runs beside the ODE" if found.comparison else "The solution of the ODE"
    blocks = [Heading([title]), *_runs(notation, found, by)]
    if found.trust_size:
        return blocks + _trust_size(found.trust_size, counted_in(notation.model))
    what = "The trust size, which is the smallest population that the ODE describes well, was"
    return [*blocks, not_computed(what, found.gaps["trust_size"])]
