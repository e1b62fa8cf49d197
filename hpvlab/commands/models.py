from typing import Any

import ode

from .. import figures
from ..results import Output, text_table
from ..study import Study


def _listing() -> Output:
    rows = [
        {
            "name": m.name,
            "title": m.title,
            "compartments": list(m.names),
            "r0": ode.r0(m),
            "scenarios": list(m.scenarios),
            "source": m.source,
        }
        for m in map(ode.load_model, ode.builtin_models())
    ]
    cells = [(row["name"], row["title"], " ".join(row["compartments"]), row["r0"]) for row in rows]  # type: ignore[arg-type]
    return Output({"models": rows}, text_table(["model", "about", "compartments", "R0"], cells))


def run(study: Study) -> Output:
    if not study.sources:
        return _listing()
    model = study.model()
    equations = ode.equations(model)
    infections = [transition.name for transition in model.transitions if transition.infection]
    compartments = [
        (name, c.initial, "infected" if c.infected else "", c.label) for name, c in model.compartments.items()
    ]
    parts = [
        "\n".join(filter(None, [f"{model.name}: {model.title}".rstrip(": "), model.source])),
        text_table(["compartment", "initial", "", ""], compartments),
        "\n".join(f"  {equation}" for equation in equations),
        text_table(["parameter", "value", "", "source"], model.to_frame().to_numpy().tolist()),
        f"New infections: {', '.join(infections) or 'none marked'}",
    ]
    if model.scenarios:
        scenarios = [
            (name, s.label, " ".join(f"{k}={v:g}" for k, v in s.set.items()))
            for name, s in model.scenarios.items()
        ]
        parts.append(text_table(["scenario", "", ""], scenarios))
    parts += ["Readings:\n" + "\n".join(f"  - {reading}" for reading in model.readings)] * bool(
        model.readings
    )
    data: dict[str, Any] = model.to_document() | {
        "equations": [e.text for e in equations],
        "latex": [e.latex for e in equations],
        "infections": infections,
    }
    if study.options.kernel:
        import abm

        data["kernel"] = abm.kernel_source(model)
        parts = [data["kernel"]]
    return Output(
        data,
        "\n\n".join(parts),
        {"parameters.csv": model.to_frame, "diagram.png": lambda: figures.flow_diagram(model)},
    )
