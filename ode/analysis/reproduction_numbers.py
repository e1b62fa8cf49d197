"""R0 and its parts, for a model with or without cohorts."""

from collections.abc import Sequence

from ..common import Array, InputError, between
from ..model import Model
from .reproduction import Invasion, transmission_parameter
from .states import steady_of
from .steady import Steady, require_infection
from .yearly import YearlyInvasion, YearlyMap


def invasion_at(steady: Steady, among: Array | None = None, resident: Array | None = None) -> Invasion:
    """The kind of `Invasion` that suits the model."""
    if isinstance(steady, YearlyMap):
        return YearlyInvasion(steady, among, resident)
    return Invasion(steady, among, resident)


def invasion(model: Model) -> Invasion:
    require_infection(model)
    return invasion_at(steady_of(model))


def r0(model: Model) -> float:
    """Compute the basic reproduction number, from the next-generation matrix.

    With cohorts, it is the factor by which transmission must be divided for infection to neither grow nor
    fall over a year.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    float
        R0. If it is above 1, a few introduced cases grow in number.

    Examples
    --------
    >>> round(r0(load_model("gurmu")), 4)
    0.5677
    """
    return invasion(model).r0


def r0_prevalence(model: Model) -> float:
    """Compute the threshold number for prevalence, which differs from R0 in a growing population.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    float
        The number. The infected share of the population persists if it is above 1.
    """
    return invasion(model).r0_prevalence


def parts_of(model: Model, rare: Invasion, by: str | Sequence[str] | None) -> dict[str, float]:
    sums = model.sums(by)
    return {
        n: part
        for (n, part), counts in zip(sums.by_name(rare.parts).items(), sums.of(rare.infectious * 1))
        if counts
    }


def r0_parts(model: Model, by: str | Sequence[str] | None = None) -> dict[str, float]:
    """Split R0 by the compartment in which a person is when she transmits.

    Parameters
    ----------
    model : Model
        The model.
    by : str or sequence of str, optional
        The strata to keep apart, such as "sex". The other strata are added up. By default all strata are kept
        apart, and "total" adds up all of them.

    Returns
    -------
    dict of str to float
        The part of R0 from each infectious compartment.
    """
    return parts_of(model, invasion(model), by)


def with_r0(model: Model, value: float) -> Model:
    """Make a copy of the model in which transmission is scaled to give a chosen R0.

    Parameters
    ----------
    model : Model
        The model.
    value : float
        The value of R0.

    Returns
    -------
    Model
        The copy.
    """
    between("R0", value, 0)
    model, name = transmission_parameter(model)
    unit = model.with_parameters({name: 1.0})
    own = r0(unit)
    if own == 0:
        raise InputError(f"{model.name} has R0 = 0 whatever {name} is. Check its infection rates.")
    return unit.with_parameters({name: value / own})
