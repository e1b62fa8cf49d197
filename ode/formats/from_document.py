"""From the plain data of a model file to a checked model."""

from collections.abc import Mapping
from typing import Any

from ..common import validated
from ..dynamics import check_formulas, check_model
from ..model import FORMAT, Campaign, Model, Transition, worked_out


def _named(transitions: tuple[Transition, ...]) -> tuple[Transition, ...]:
    return tuple(
        t.model_copy(update={"name": t.name or f"transition{k}"}) for k, t in enumerate(transitions, 1)
    )


def _named_campaigns(campaigns: tuple[Campaign, ...]) -> tuple[Campaign, ...]:
    return tuple(campaign.model_copy(update={"name": campaign.name or "campaign"}) for campaign in campaigns)


def from_document(document: Mapping[str, Any]) -> Model:
    model = validated(Model, document, FORMAT, usual=1)
    scenarios = {
        name: scenario.model_copy(update={"campaigns": _named_campaigns(scenario.campaigns)})
        for name, scenario in model.scenarios.items()
    }
    model = model.replace(
        transitions=_named(model.transitions),
        campaigns=_named_campaigns(model.campaigns),
        scenarios=scenarios,
    )
    check_formulas(model)
    model = worked_out(model)
    check_model(model)
    return model
