"""The branches of endemic states, and the way in which the first leaves the disease-free state.

The bifurcation parameter is a factor on every infection's rate, which is beta in the usual models.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..common import Array, Result, frame, sizes
from ..dynamics import generic, is_finite
from ..model import Model, copies_of
from .continuation import Curve, centre_manifold, curve_through
from .equilibria import Search
from .states import search_of
from .yearly import YearlySearch, yearly_branch

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Branch(Result):
    """A curve of endemic equilibria, along which the same types are present.

    Attributes
    ----------
    types : tuple of str
        The types that are present.
    r0 : ndarray
        The model's R0 at each point of the curve.
    states : ndarray
        The equilibrium at each point, with the axes (point, compartment).
    stable : ndarray
        Whether each equilibrium is stable.
    folds : tuple of float
        The values of R0 at which the curve turns back.
    """

    types: tuple[str, ...]
    r0: Array
    states: Array
    stable: Array
    folds: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Bifurcation(Result):
    """How the endemic equilibria change as transmission varies through the threshold.

    In a growing population, the threshold is where `r0_prevalence` is 1.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    direction : str
        "forward", "backward", "not computed", or "degenerate" if no single branch leaves the threshold, as in
        a closed SIR model.
    a : float or None
        The coefficient a of Castillo-Chavez and Song (2004), for a state measured in shares of the
        population.
    b : float or None
        Their coefficient b.
    threshold_r0 : float or None
        The value of R0 at the threshold.
    fold_r0 : float or None
        For a backward bifurcation, the value of R0 at which the branch turns back.
    confirmed : bool
        Whether numerical continuation found the same direction.
    r0 : ndarray
        The value of R0 at each point of the branch that leaves the threshold.
    states : ndarray
        The equilibrium at each of those points.
    stable : ndarray
        Whether each is stable.
    branches : tuple of Branch
        That branch, and all the others that were found.
    """

    model: Model
    direction: str
    a: float | None
    b: float | None
    threshold_r0: float | None
    fold_r0: float | None
    confirmed: bool
    r0: Array
    states: Array
    stable: Array
    branches: tuple[Branch, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each equilibrium. With several branches, a last column numbers them."""
        parts = self.branches or (self,)
        sums = self.model.sums()
        table = frame(sums.of(np.vstack([part.states for part in parts])), sums.names)
        table.insert(0, "stable", np.concatenate([part.stable for part in parts]), allow_duplicates=True)
        table.insert(0, "r0", np.concatenate([part.r0 for part in parts]), allow_duplicates=True)
        if len(parts) > 1:
            numbers = np.repeat(np.arange(len(parts)) + 1, [len(part.r0) for part in parts])
            table.insert(table.shape[1], "branch", numbers, allow_duplicates=True)
        return table

    def __str__(self) -> str:
        fold = f", with a fold at R0 = {self.fold_r0:.6g}" if self.fold_r0 else ""
        meaning = (
            ": no single branch of endemic states leaves R0 = 1" if self.direction == "degenerate" else ""
        )
        return f"The bifurcation of {self.model.name} is {self.direction}{fold}{meaning}."


def _branch(search: Search, curve: Curve) -> Branch:
    steady, r0 = search.steady, search.rare.r0
    stable = np.array(
        [
            steady.eigenvalues(x, force, quickly=True).real.max() < -1e-8 * steady.pace
            for x, force in zip(curve.states, curve.forces)
        ]
    )
    # At the point where it branches off, an eigenvalue is zero.
    stable[0] = stable[: min(len(stable), 3)].any()
    present = tuple(strain.name for strain in search.strains if curve.states[:, strain.core].any())
    return Branch(present, curve.forces * r0, curve.states, stable, tuple(fold * r0 for fold in curve.folds))


def _all_curves(search: Search) -> list[Curve]:
    """Those from the thresholds, and one through each equilibrium that lies on none of them."""
    curves, steady = list(search.curves), search.steady

    def lies_on(x: Array, curve: Curve) -> bool:
        space = steady.space.without(curve.absent)
        ends = (steady.newton(guess, space) for guess in curve.crossings())
        return any(end is not None and np.abs(end - x).max() < 1e-6 * x.sum() for end in ends)

    for x in search.states:
        if not any(lies_on(x, curve) for curve in curves):
            curves.append(curve_through(search.rare, x))
    return curves


def _force_keeps_totals(search: Search) -> bool:
    """Not so where, say, infected births are taken out of a balanced birth rate by a second transition."""
    steady = search.steady
    moved = steady.effect @ (generic(len(steady.active)) * (steady.system.infection & steady.active))
    return len(steady.blocks) > 0 or bool(np.abs(moved - steady.space.project(moved)).max() < 1e-9)


def _with_cohorts(search: YearlySearch) -> Bifurcation:
    """The direction is that of the branch itself. The coefficients a and b are those of a constant field."""
    model, nothing = search.model, (np.empty(0), np.empty((0, len(search.model.names))), np.empty(0, bool))
    with sizes.noting_cost_limits():
        if 0 < search.rare.r0_prevalence < np.inf and len((found := yearly_branch(search)).r0) > 2:
            leading = search.rare.leading[0].carriers
            branch = Branch(tuple(one.name for one in search.strains if leading[one.core].any()), *found)
            rises = found.r0[2] > found.r0[1]
            return Bifurcation(
                model,
                direction="forward" if rises else "backward",
                a=None,
                b=None,
                threshold_r0=float(found.r0[0]),
                fold_r0=min(found.folds, default=None),
                confirmed=bool((found.r0[2] > found.r0[0]) == rises),
                r0=found.r0,
                states=found.states,
                stable=found.stable,
                branches=(branch,),
            )
    return Bifurcation(model, "not computed", None, None, None, None, False, *nothing)


def bifurcation_of(search: Search) -> Bifurcation:
    if isinstance(search, YearlySearch):
        return _with_cohorts(search)
    model, rare = search.model, search.rare
    centre, nothing = centre_manifold(rare), (np.empty(0), np.empty((0, len(model.names))), np.empty(0, bool))
    if not (_force_keeps_totals(search) and is_finite(search.steady.jacobian(rare.state))):
        return Bifurcation(model, "not computed", None, None, None, None, False, *nothing)
    branches = tuple(_branch(search, curve) for curve in _all_curves(search)) if rare.r0 else ()
    # Where nothing holds infection back, the branch is a line of equilibria at R0 = 1, and has no direction.
    if centre is None or (centre.a == 0 and np.ptp(branches[0].r0) < 1e-9):
        return Bifurcation(model, "degenerate", None, None, None, None, False, *nothing, branches)
    first = branches[0]
    return Bifurcation(
        model,
        direction="backward" if centre.a > 0 else "forward",
        a=centre.a / copies_of(model),
        b=centre.b,
        threshold_r0=float(first.r0[0]),
        fold_r0=min(first.folds, default=None),
        confirmed=bool(len(first.r0) > 1 and (first.r0[1] < first.r0[0]) == (centre.a > 0)),
        r0=first.r0,
        states=first.states,
        stable=np.append(centre.a < 0, first.stable[1:]),
        branches=branches,
    )


def bifurcation(model: Model) -> Bifurcation:
    """Find the direction of the bifurcation at R0 = 1, and follow the endemic equilibria from it.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    Bifurcation
        The direction, and the branches of equilibria, followed through any fold.
    """
    return bifurcation_of(search_of(model, starts=4))
