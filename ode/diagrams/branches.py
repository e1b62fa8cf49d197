"""A bifurcation diagram over any parameter: the branches of equilibria, and the points where they change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..analysis import Varying, axis_for, shares_in
from ..common import Array, InputError, Result, frame, note, whole_number
from ..model import Model, constant, has_cohorts
from .slices import slices_over
from .sums import INFECTED, held_by, sums_asked, weights_on_counts
from .tracing import Node, disease_free_paths, endemic_paths, special_points

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class EquilibriumBranch(Result):
    """Equilibria that continue one another as the parameter rises.

    Attributes
    ----------
    endemic : bool
        False for the disease-free branch.
    values : ndarray
        The parameter's values.
    counts : dict of str to ndarray
        Each sum that is shown, at those values.
    stable : ndarray of bool
        Whether the equilibrium is stable at each of those values.
    r0 : ndarray
        R0 at those values.
    """

    endemic: bool
    values: Array
    counts: dict[str, Array]
    stable: Array
    r0: Array


@dataclass(frozen=True)
class SpecialPoint(Result):
    """A value of the parameter at which the equilibria change.

    Attributes
    ----------
    kind : str
        "threshold" where the disease-free state changes its stability, "fold" where two endemic branches
        meet and end, "Hopf" where one changes its stability and oscillations set in, "branch point" where
        one meets another or changes its stability without oscillation, and "end" where one was lost.
    value : float
        The value of the parameter.
    counts : dict of str to float
        Each sum that is shown, at that point.
    """

    kind: str
    value: float
    counts: dict[str, float]


@dataclass(frozen=True, eq=False)
class EquilibriumBranches(Result):
    """The equilibria of a model over a range of one parameter.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    parameter : str
        A name that ends in `*` stands for a factor on every entry of a stratified parameter.
    range : (float, float)
        The lowest and the highest value of the parameter.
    shown : tuple of str
        The compartments or sums that each branch records.
    branches : tuple of EquilibriumBranch
        The branches of equilibria.
    points : tuple of SpecialPoint
        In the order of the parameter.
    """

    model: Model
    parameter: str
    range: tuple[float, float]
    shown: tuple[str, ...]
    branches: tuple[EquilibriumBranch, ...]
    points: tuple[SpecialPoint, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row for each equilibrium: its branch, the parameter's value, R0, its stability and counts."""
        rows = [
            (number, "endemic" if one.endemic else "disease-free", *row)
            for number, one in enumerate(self.branches, 1)
            for row in zip(one.values, one.r0, one.stable, *one.counts.values())
        ]
        return frame(rows, ["branch", "equilibrium", self.parameter, "r0", "stable", *self.shown])

    def __str__(self) -> str:
        found = ", ".join(f"{point.kind} at {point.value:.6g}" for point in self.points)
        return (
            f"Equilibria of {self.model.name} for {self.parameter} from {self.range[0]:g} to "
            f"{self.range[1]:g}: {found or 'no bifurcation was found'}"
        )


def _masks(model: Model, shown: Sequence[str], states: list[Array]) -> dict[str, Array]:
    """The infected leave out a compartment that never stops filling, and any other sum is refused."""
    filling = np.isnan(states).any(axis=0)
    masks = {name: held_by(model, name) for name in shown}
    for name, mask in masks.items():
        if (mask & filling).any() and name not in (INFECTED, model.total):
            raise InputError(f"{name} never stops filling, so it has no value at an equilibrium.")
    return {name: mask & ~filling for name, mask in masks.items()}


def equilibrium_branches(
    model: Model,
    parameter: str,
    range: tuple[float, float] | None = None,
    *,
    show: str | Sequence[str] = INFECTED,
    points: int = 41,
) -> EquilibriumBranches:
    """The equilibria over a range of one parameter, which `.plot()` draws as a bifurcation diagram.

    The equilibria are found afresh at each value, as by `endemic_states`. Values are added by bisection
    wherever a branch begins, ends, moves fast or changes its stability.

    Parameters
    ----------
    model : Model
        Its schedule is left out.
    parameter : str
        A parameter, a selection such as ``"cover[f]"``, or a factor such as ``"c*"``.
    range : (float, float), optional
        The lowest and highest value. By default it is the parameter's `range` in the file, or else it runs
        from near 0 to twice the model's value.
    show : str or sequence of str
        Compartments, selections, or sums such as ``"Iu + Is"``. The default is all the infected.
    points : int
        The number of evenly spaced values to begin with. Two bifurcations that undo each other between
        neighbouring values can be missed.

    Returns
    -------
    EquilibriumBranches
    """
    model, shown = constant(model), sums_asked(show)
    _masks(model, shown, [np.zeros(len(model.sums().names))])
    shares = shares_in(model)
    parameter, range = axis_for(model, parameter, {} if range is None else {parameter: range}, shares)
    varying = Varying(model, [parameter], shares)
    for remark in varying.remarks():
        note(remark)
    if has_cohorts(model):
        note("with cohorts, only the stable endemic state with the most infection is sought at each value.")
    for end in range:
        varying.at([end])
    slices, errors = slices_over(varying, np.linspace(*range, whole_number("points", points, 2, 10_000)))
    failure = next((f"At {parameter} = {value:g}, {error}" for value, error in errors.items()), "")
    healthy, thresholds = disease_free_paths(varying, slices) if slices else ([], [])
    endemic = endemic_paths(slices) if slices else []
    if not (healthy or endemic):
        raise InputError(f"no equilibrium of {model.name} was found in this range. {failure}".strip())
    if errors:
        note(f"the equilibria were not computed at {len(errors)} of the values. {failure}")
    special = special_points(endemic, slices, thresholds, held_by(model, INFECTED))
    masks = _masks(model, shown, [node.state.counts for path in (*healthy, *endemic) for node in path])
    weights = {name: weights_on_counts(model, name)[mask] for name, mask in masks.items()}

    def branch(path: list[Node], is_endemic: bool) -> EquilibriumBranch:
        states = np.array([node.state.counts for node in path])
        return EquilibriumBranch(
            is_endemic,
            np.array([node.value for node in path]),
            {name: states[:, mask] @ weights[name] for name, mask in masks.items()},
            np.array([node.state.stable for node in path]),
            np.array([node.r0 for node in path]),
        )

    branches = [*(branch(path, False) for path in healthy), *(branch(path, True) for path in endemic)]
    found = [
        SpecialPoint(
            kind, float(value), {name: float(counts[mask] @ weights[name]) for name, mask in masks.items()}
        )
        for kind, value, _, counts in special
    ]
    return EquilibriumBranches(model, parameter, range, shown, tuple(branches), tuple(found))
