"""What --imports adds to `extinction`: the share of time free of infection, and the lengths of the spells."""

import comparison
import ode
from ode.variants import import_rate

from ..results import Section, text_table
from ..study import Study


def with_imports_section(study: Study, model: ode.Model) -> Section:
    individuals = bool(study.network) or study.options.engine in ("agents", "mesa")
    found = comparison.share_free(
        model, **study.given("engine", "network", "until", "runs", "seed", runs=100 if individuals else 400)
    )
    data = {key: getattr(found, key) for key in ("simulated", "low", "high", "exact", "why_not_exact")}
    data |= {"runs": found.runs, "horizon": found.horizon, "settled": found.settled}
    spells = {}
    for name in ("free_spell", "infected_spell"):
        mean = vars(getattr(found, name)) if getattr(found, name) else {}
        spells[name] = {"simulated": mean.get("value"), "low": mean.get("low"), "high": mean.get("high")}
        spells[name]["exact"] = getattr(found, f"exact_{name}")
    table = found.to_frame()
    lines = [
        f"The results above are without infection from outside. With {import_rate(model):g} imported cases a "
        f"{model.time_unit} if everybody were susceptible:",
        str(found),
        text_table([f"in {model.time_unit}s", *table.columns[1:]], table.to_numpy()[1:].tolist()),
    ]
    if found.why_not_exact:
        lines.append(found.why_not_exact[0].upper() + found.why_not_exact[1:])
    return Section({"share_free": data | spells}, lines, {"share_free.csv": found.to_frame})
