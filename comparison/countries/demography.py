"""The model `hpv` with a country's people, from 1950."""

from __future__ import annotations

from typing import Any

import numpy as np

import ode

from .projection import Projection
from .tables import YEARS, Country

_UN = "UN World Population Prospects"


def _rounded(values: Any) -> Any:
    return np.vectorize(lambda value: float(f"{value:.5g}"))(values).tolist()


def _series(by: list[str], values: Any, label: str, source: str) -> dict[str, Any]:
    steps = {"at": YEARS[:-1].tolist(), "value": _rounded(values), "between": "steps"}
    return {"by": by, **steps, "label": label, "source": source}


def _with_ageing_at_a_rate(document: dict[str, Any], projection: Projection) -> None:
    """There are then no single years of age. So the yearly campaigns become rates, which reach the same
    shares of people by the time that they leave a band.
    """
    document["strata"]["age"]["ageing"] = "moving_up"
    document["parameters"]["moving_up"] = _series(
        ["sex", "age"], projection.moving_up, "Rate of moving to the next band", f"the cohorts of {_UN}"
    )
    for campaign in document.pop("campaigns"):
        move = {key: campaign[key] for key in ("name", "from", "to", "into") if key in campaign}
        share = campaign["share"]
        document["transitions"].append(move | {"rate": f"moving_up * {share} / (1 - {share})"})
    document["scenarios"]["catch_up"]["campaigns"][0]["only"]["age"] = "15-24"
    document["readings"].append(
        "In this version people leave an age band at a rate, and are vaccinated and screened at rates too."
    )


def model_of(country: Country, cohorts: bool = True) -> ode.Model:
    """Without `cohorts`, people leave an age band at a rate, as they do in many published models."""
    document, projection = ode.load_model("hpv").to_document(), Projection(country, cohorts)
    parameters, both = document["parameters"], ["sex", "age"]
    arriving, leaving = projection.migration()
    shares = np.array([np.ones(len(YEARS) - 1), country.boys_for_a_girl]) / (1 + country.boys_for_a_girl)
    begun = np.where(np.isnan(country.begun), parameters["begun"]["value"], country.begun)
    rest = f"ours: what the cohorts of {_UN} leave unexplained"
    del parameters["births"]
    parameters["people"] |= {"value": _rounded(projection.first_people), "source": _UN}
    parameters["begun"] |= {"value": _rounded(begun), "source": "afs_dist where it is there, or ours"}
    parameters |= {
        "boy_or_girl": _series(["sex"], shares, "Share of births", _UN),
        "fertility": _series(["age"], country.fertility, "Births for each woman in a year", _UN),
        "mortality": _series(both, country.mortality, "Death rate", _UN),
        "arriving": _series(both, arriving, "Arrivals in a year", rest),
        "leaving": _series(both, leaving, "Rate of leaving the country", rest),
    }
    transitions = {one["name"]: one for one in document["transitions"]}
    transitions["birth"]["rate"] = "boy_or_girl * class_share * sum(partner.fertility * partner.N[f])"
    transitions["death"]["rate"] = "mortality + leaving"
    document["transitions"].append(
        {"name": "arrival", "to": "S[no]", "into": {"age": "each"}, "rate": "arriving * class_share"}
    )
    document["readings"][-1] = (
        f"The demography is that of {country.name}, by the UN's medium projection, with the last rates held "
        "after 2100. `death` includes those who leave, and those who arrive are uninfected and unvaccinated. "
        "The infections and lesions of 1950 are a guess. Past vaccination and screening are left out."
    )
    if not cohorts:
        _with_ageing_at_a_rate(document, projection)
    words = "".join(c if c.isalnum() else " " for c in country.name.casefold()).split()
    changed = {
        "name": "-".join(["hpv", *words]),
        "title": f"HPV and cervical cancer in {country.name}: a research example",
        "start_time": int(YEARS[0]),
        "duration": 175,
    }
    return ode.load_model(document | changed)
