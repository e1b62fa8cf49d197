from collections.abc import Callable
from functools import partial
from typing import Any

import ode
from ode.errors import clip
from ode.reproduction import invasion
from ode.results import frame

from .. import figures
from ..output import Output, frame_text, show, text_table
from ..study import Study, assignments, number

# With more parameters than this, critical values are found only for those asked for.
_MOST_CRITICAL = 25


def _ranges(study: Study) -> dict[str, tuple[float, float]] | None:
    ranges = {}
    for name, text in assignments(study.options.range, "range").items():
        low, colon, high = text.partition(":")
        if not colon:
            raise ode.InputError(f"--range {clip(text)}: write it as {name}=LOW:HIGH.")
        ranges[name] = number(low, "range"), number(high, "range")
    return ranges or None


def _on_request(
    study: Study, model: ode.Model, data: dict[str, Any], files: dict[str, Callable[[], Any]]
) -> list[str]:
    options, parts = study.options, []
    for name, method in (("prcc", ode.prcc), ("sobol", ode.sobol)):
        if getattr(options, name):
            found = method(
                model, options.outcome or "r0", ranges=_ranges(study), **study.given("samples", "seed")
            )
            data[name] = found.to_frame().to_dict("records")
            files |= {f"{name}.csv": found.to_frame, f"{name}.png": partial(figures.tornado, found)}
            parts.append(f"{found}\n{frame_text(found.to_frame())}")
    if options.contour:
        names = [name.strip() for name in options.contour.split(",")]
        if len(names) != 2:
            raise ode.InputError("--contour takes two parameters, as in --contour beta,gamma.")
        surface = ode.r0_surface(model, *names, ranges=_ranges(study))
        data["contour"] = surface
        files |= {"contour.csv": surface.to_frame, "contour.png": lambda: figures.contours(surface, model)}
    if study.network:
        from comparison import network_r0

        data["network_r0"] = network_r0(model, study.network)
        parts.append(f"On {study.network} the reproduction number is {data['network_r0']:.6g}.")
    return parts


def run(study: Study) -> Output:
    model = study.model()
    rare = invasion(model)
    healthy, formulas, parts = ode.disease_free(model), ode.r0_formula(model) or {}, ode.r0_parts(model)
    endemic, branch, elasticities = ode.endemic_states(model), ode.bifurcation(model), ode.elasticities(model)
    wanted = study.options.critical or [
        name for name, value in model.values.items() if elasticities[name] or not value
    ]
    wanted = wanted if study.options.critical or len(wanted) <= _MOST_CRITICAL else []
    critical = {name: ode.critical_value(model, name) for name in wanted}
    data = {
        "model": model.name,
        "r0": rare.r0,
        "r0_prevalence": rare.r0_prevalence,
        "growth_rate": rare.growth,
        "r0_formula": formulas.get("total"),
        "r0_parts": {name: {"value": value, "formula": formulas.get(name)} for name, value in parts.items()},
        "disease_free": healthy,
        "endemic": [
            {"state": e.state, "stable": e.stable, "largest_real_part": e.largest_real_part} for e in endemic
        ],
        "elasticities": elasticities,
        "critical_values": critical,
        "bifurcation": {
            key: getattr(branch, key)
            for key in ("direction", "fold_r0", "threshold_r0", "a", "b", "confirmed")
        },
    }
    lines = [
        f"{model.name}: R0 = {rare.r0:.7g} ("
        + ", ".join(f"{value:.4g} from {name}" for name, value in parts.items())
        + ")"
    ]
    lines.append(f"  R0 = {formulas['total']}" if formulas else "  It has no short closed form.")
    if rare.growth:
        lines.append(
            f"The population changes at the rate {rare.growth:.4g}, so the states "
            "below are stable shares at the starting "
            f"size. Cases grow in number if R0 > 1; prevalence persists if {rare.r0_prevalence:.6g} > 1."
        )
    if model.changes or model.campaigns:
        lines.append("The schedule is left out: these are the values before any change.")
    header = [
        "compartment",
        "disease-free",
        *(f"endemic, {'stable' if e.stable else 'unstable'}" for e in endemic),
    ]
    states = [(name, count, *(e.state[name] for e in endemic)) for name, count in healthy.items()]
    by_parameter = [
        (name, value, elasticities[name], critical.get(name)) for name, value in model.values.items()
    ]
    sections = [
        "\n".join(lines),
        text_table(header, states) + ("" if endemic else "\nNo endemic state was found."),
        str(branch)
        + (
            f" a = {show(branch.a)}, b = {show(branch.b)}; continuation "
            f"{'confirms' if branch.confirmed else 'does not confirm'} it."
            if branch.a is not None
            else ""
        ),
        text_table(["parameter", "value", "elasticity of R0", "R0 = 1 at"], by_parameter),
    ]
    files: dict[str, Callable[[], Any]] = {
        "equilibria.csv": lambda: frame(states, header),
        "parameters.csv": lambda: frame(by_parameter, ["parameter", "value", "elasticity", "critical_value"]),
    }
    if len(branch.r0) > 1:
        files |= {
            "bifurcation.csv": branch.to_frame,
            "bifurcation.png": lambda: figures.bifurcation_diagram(branch),
        }
    sections += _on_request(study, model, data, files)
    return Output(data, "\n\n".join(sections), files)
