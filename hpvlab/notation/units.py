"""The unit of each name in a model: the one that its file gives, or else the one that its formulas imply."""

import ode
from ode.dynamics import people
from ode.formats import builtin_models
from ode.model import Powers, implied_units, split_outside_brackets, whole_name

DIMENSIONLESS = "dimensionless"
# The engines take a state of fractions that totals less than this for shares, or for a scaled population.
_FEWEST_PEOPLE = 10
_SINGULAR = {"people": "person", "women": "woman", "men": "man"}


def _counts_people(model: ode.Model) -> bool:
    """General reactions may be among cells or molecules."""
    is_general = any(transition.reactants or transition.products for transition in model.transitions)
    return not is_general and (model.headcount >= _FEWEST_PEOPLE or not (model.initial % 1).any())


def _in_words(powers: Powers, time: str, counted: str) -> str:
    """`counted` is the unit of the compartments. Unusual powers get no words."""
    per_time = f"per {time.removesuffix('s') if len(time) > 3 else time}"
    times = time if time.endswith("s") or len(time) < 3 else f"{time}s"
    words = {Powers(0, 0): DIMENSIONLESS, Powers(0, -1): per_time, Powers(0, 1): times}
    if counted:
        words |= {Powers(1, 0): counted, Powers(1, -1): f"{counted} {per_time}"}
    if one := _SINGULAR.get(counted):
        words |= {Powers(-1, 0): f"per {one}", Powers(-1, -1): f"per {one} {per_time}"}
    return words.get(powers, "")


def units_of(model: ode.Model) -> dict[str, str]:
    """The unit of each compartment, parameter and definition as the file names it, and of the total."""
    usual = "people" if _counts_people(model) else ""
    units = {whole_name(entry): part.unit or usual for entry, part in model.compartments.items()}
    distinct = set(units.values())
    units[model.total] = counted = distinct.pop() if len(distinct) == 1 else ""
    implied = {
        name: _in_words(powers, model.time_unit, counted) for name, powers in implied_units(model).items()
    }
    units |= {name: implied.get(name, "") for name in model.definitions}
    for entry, parameter in model.parameters.items():
        units[whole_name(entry)] = parameter.unit or implied.get(whole_name(entry), "")
    return units


def counted_in(*models: ode.Model) -> str:
    """The word in a figure or a report for those whom the models count. It is their compartments' unit."""
    found = {_counted_in(model) for model in models}
    return found.pop() if len(found) == 1 else "people"


def _counted_in(model: ode.Model) -> str:
    """Equations cannot tell that they are about women alone. Of the built-in models this is known."""
    given = {part.unit for part in model.compartments.values()}
    if given == {""}:
        return people(model) if model.name in builtin_models() else "people"
    return (given.pop() if len(given) == 1 else "") or "individuals"


def one_of(model: ode.Model) -> str:
    """The singular of `counted_in`."""
    return _SINGULAR.get(counted_in(model), "individual")


def unit_of(model: ode.Model, name: str) -> str:
    """The unit of a compartment, a parameter or a definition, in plain text.

    Parameters
    ----------
    model : Model
        The model that has the name.
    name : str
        A name such as ``mu``, a selection such as ``I[f]``, or a sum such as ``I+C``.

    Returns
    -------
    str
        The `unit` in the model's file if there is one. Otherwise it is the unit that the model's formulas
        imply, such as "per year", "people" or "dimensionless". It is empty if they do not settle the unit, or
        if the model does not have the name.
    """
    units = units_of(model)
    found = {units.get(whole_name(term), "") for term in split_outside_brackets(name, "+")}
    return found.pop() if len(found) == 1 else ""
