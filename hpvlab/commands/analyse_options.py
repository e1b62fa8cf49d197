"""The analyses that an option of `analyse` asks for: sensitivity, contours, a phase plane, a bifurcation
diagram and R0 on a network.
"""

from typing import Any

import ode
from ode.analysis import FACTOR, left_out_text
from ode.common import clip, frame, listed, note
from ode.diagrams import INFECTED, r0_elasticities, sums_asked
from ode.model import split_outside_brackets

from .. import figures
from ..results import Files, Section, frame_text, text_table
from ..study import Study, assignments, number

Ranges = dict[str, tuple[float, float]]
# Each of these options changes nothing without one of the others.
_GOES_WITH = {
    "outcome": ("prcc", "sobol", "elasticities"),
    "samples": ("prcc", "sobol"),
    "spread": ("prcc", "sobol"),
    "show": ("bifurcation",),
    "until": ("phase_plane",),
}


def _ranges(study: Study) -> Ranges:
    ranges = {}
    for name, text in assignments(study.options.range, "range").items():
        low, colon, high = text.partition(":")
        if not colon:
            raise ode.InputError(f"--range {clip(text)}: write it as {name}=LOW:HIGH.")
        ranges[name] = number(low, "range"), number(high, "range")
    return ranges


def _pair(text: str | None, option: str, example: str) -> list[str]:
    names = split_outside_brackets(text, ",") if text else []
    if names and (len(names) != 2 or not all(names)):
        raise ode.InputError(f"--{option} takes two {example}.")
    return names


def _sampled(study: Study, model: ode.Model, name: str, ranges: Ranges) -> Section:
    method, given = ode.prcc if name == "prcc" else ode.sobol, study.given("samples", "seed", "spread")
    found = method(model, study.options.outcome or "r0", ranges=ranges or None, **given)
    lines = [str(found), frame_text(found.to_frame())]
    if found.left_out:
        lines += [
            left_out_text(found.left_out),
            "To include one, add --range NAME=LOW:HIGH, with --spread 0.25 to keep the others.",
        ]
    data: dict[str, Any] = {name: found.to_frame().to_dict("records"), "sensitivity_left_out": found.left_out}
    data[f"{name}_sample"] = {"outcome": found.outcome, "samples": found.samples}
    files: Files = {
        f"{name}.csv": found.to_frame,
        f"{name}.png": lambda: figures.tornado(found, model=model),
    }
    if found.left_out:
        rows = list(found.left_out.items())
        files["sensitivity_left_out.csv"] = lambda: frame(rows, ["parameter", "reason"])
    return Section(data, lines, files)


def _elasticities(study: Study, model: ode.Model, data: dict[str, Any]) -> Section:
    """Those of R0 are known already, so their figure is written even if it was not asked for."""
    is_asked, outcome = study.options.elasticities, study.options.outcome or "r0"
    if data.get("r0") and data.get("elasticities") and (outcome == "r0" or not is_asked):
        found = r0_elasticities(model, data["r0"], data["elasticities"])
    elif is_asked:
        found = ode.local_sensitivity(model, outcome)
    else:
        return Section({}, [], {})
    files: Files = {
        "elasticities.csv": found.to_frame,
        "elasticities.png": lambda: figures.elasticity_bars(found),
    }
    if not is_asked:
        return Section({}, [], files if found.elasticities else {})
    summary = {key: getattr(found, key) for key in ("outcome", "value", "elasticities", "left_out")}
    lines = [str(found), frame_text(found.to_frame()), left_out_text(found.left_out)]
    return Section({"local_sensitivity": summary}, lines, files)


def _contour(model: ode.Model, names: list[str], ranges: Ranges) -> Section:
    surface = ode.r0_surface(model, *names, ranges=ranges)
    axes = ((surface.x_name, surface.x), (surface.y_name, surface.y))
    spans = " and ".join(f"{name} from {values[0]:.6g} to {values[-1]:.6g}" for name, values in axes)
    known = surface.to_frame()["r0"].dropna()
    lines = [f"For {spans}, R0 runs from {known.min():.4g} to {known.max():.4g}."]
    lines += [
        f"{name} is a factor on every entry of {name.removesuffix(FACTOR)}."
        for name, _ in axes
        if name.endswith(FACTOR)
    ]
    if missing := surface.r0.size - len(known):
        lines.append(f"At {missing} of the {surface.r0.size} points a rate is invalid or there is no R0.")
    return Section(
        {"contour": {key: getattr(surface, key) for key in ("x_name", "y_name", "x", "y", "r0")}},
        lines,
        {"contour.csv": surface.to_frame, "contour.png": lambda: figures.contours(surface, model)},
    )


def _phase_plane(study: Study, model: ode.Model, names: list[str], limits: Ranges) -> Section:
    plane = ode.phase_plane(model, *names, limits=limits, until=study.options.until)
    rows = [(one.kind, one.x, one.y, "stable" if one.stable else "unstable") for one in plane.equilibria]
    lines = [str(plane), text_table(["equilibrium", plane.x, plane.y, ""], rows) if rows else ""]
    if plane.in_shares:
        lines.append("The population has no fixed size, so the axes show shares of it.")
    if plane.field is None:
        lines.append(
            f"{plane.x} and {plane.y} do not describe the model as two free variables, so the figure has no "
            "vector field or nullclines."
        )
    data = {key: getattr(plane, key) for key in ("x", "y", "equilibria", "in_shares")}
    data |= {"trajectories": len(plane.paths), "until": plane.times[-1], "has_field": plane.field is not None}
    files: Files = {
        "phase_plane.csv": plane.to_frame,
        "phase_plane.png": lambda: figures.phase_portrait(plane),
    }
    return Section({"phase_plane": data}, lines, files)


def _branches(study: Study, model: ode.Model, parameter: str, ranges: Ranges) -> Section:
    if parameter not in ranges and parameter + FACTOR in ranges:
        parameter += FACTOR
    found = ode.equilibrium_branches(
        model, parameter, ranges.get(parameter), show=study.options.show or INFECTED
    )
    rows = [(point.kind, point.value, *point.counts.values()) for point in found.points]
    lines = [str(found), text_table(["point", found.parameter, *found.shown], rows) if rows else ""]
    if any(point.kind == "end" for point in found.points):
        lines.append("At an end, a branch could be followed no further. It may go on beyond that point.")
    spans = [
        {
            "endemic": one.endemic,
            "from": one.values[0],
            "to": one.values[-1],
            "stable_somewhere": one.stable.any(),
        }
        for one in found.branches
    ]
    data = {"parameter": found.parameter, "range": found.range, "points": found.points, "branches": spans}
    files: Files = {"branches.csv": found.to_frame, "branches.png": lambda: figures.branch_diagram(found)}
    return Section({"equilibrium_branches": data}, lines, files)


def _note_idle(study: Study, ranges: Ranges, axes: list[str]) -> None:
    options = study.options
    for name, needed in _GOES_WITH.items():
        if getattr(options, name) is not None and not any(getattr(options, other) for other in needed):
            flags = " or ".join(f"--{other.replace('_', '-')}" for other in needed)
            note(f"--{name} changes nothing in analyse without {flags}.")
    idle = [name for name in ranges if name not in axes and name.removesuffix(FACTOR) not in axes]
    if idle and not (options.prcc or options.sobol):
        note(f"the --range of {listed(idle)} changes nothing, because no analysis here varies it.")


def on_request(study: Study, model: ode.Model, data: dict[str, Any], files: Files) -> list[str]:
    options, ranges = study.options, _ranges(study)
    contour = _pair(options.contour, "contour", "parameters, as in --contour beta,gamma")
    plane = _pair(options.phase_plane, "phase-plane", "compartments or sums, as in --phase-plane S,I")
    limits = {
        name: ranges.pop(name) for name in list(ranges) if set(sums_asked(name)) <= set(sums_asked(plane))
    }
    _note_idle(study, ranges, [*contour, options.bifurcation or ""])
    sections = [_elasticities(study, model, data)]
    sections += [_sampled(study, model, name, ranges) for name in ("prcc", "sobol") if getattr(options, name)]
    if contour:
        sections.append(_contour(model, contour, ranges))
    if plane:
        sections.append(_phase_plane(study, model, plane, limits))
    if options.bifurcation:
        sections.append(_branches(study, model, options.bifurcation, ranges))
    if study.network:
        from comparison import network_r0

        value = network_r0(model, study.network)
        told = f"On {study.network} the reproduction number is {value:.6g}."
        sections.append(Section({"network_r0": value}, [told], {}))
    for section in sections:
        data |= section.data
        files |= section.files
    return ["\n".join(filter(None, section.lines)) for section in sections if section.lines]
