"""Another reading of a model: the same compartments, with some definitions or rates written otherwise."""

from collections.abc import Mapping

from ..common import unknown
from ..model import FORMAT, Model, needs_structure, structure_of, with_one_stratum, worked_out
from .checks import check_model, check_rates_written


def redefined(model: Model, formulas: Mapping[str, str | float]) -> Model:
    """With these definitions, or the rates of these transitions, replaced."""
    if not formulas:
        return model
    known = [*model.definitions, *(transition.name for transition in model.transitions)]
    for name in formulas.keys() - set(known):
        raise unknown("definition or transition", name, known)
    definitions = {name: formulas.get(name, text) for name, text in model.definitions.items()}
    rates = {name: text for name, text in formulas.items() if name not in definitions}
    transitions = tuple(t.model_copy(update={"rate": rates.get(t.name, t.rate)}) for t in model.transitions)
    changed = model.replace(definitions=definitions, transitions=transitions, format=FORMAT)
    check_rates_written(changed)
    changed = worked_out(
        changed if structure_of(model) or not needs_structure(changed) else with_one_stratum(changed)
    )
    check_model(changed)
    return changed
