from typing import Any

import comparison
import ode
from ode.dynamics import collapse

from .. import figures
from ..results import Files, Output
from ..study import Study
from .simulate import overlays
from .troughs import troughs


def run(study: Study) -> Output:
    model, options = study.model(), study.options
    settings = study.given("engine", "network", "until", "every", "runs", "seed", "tau_tolerance")
    result = comparison.compare(
        model,
        **study.given("against", "tolerance", "floor", "budget", "by"),
        controlled=not options.plain,
        **settings,
    )
    ensemble = result.ensemble
    study.resolved[0] = ensemble.model
    keys = (
        "verdict largest_gap compartment time tolerance runs_needed extinct_share "
        "largest_surviving_gap variance cause explanation floor below_floor stages budget controlled"
    )
    data: dict[str, Any] = {
        "model": model.name,
        "engine": ensemble.engine,
        "runs": ensemble.runs,
        "population": ensemble.model.headcount,
    }
    data |= {key: getattr(result, key) for key in keys.split()}
    lines = [str(ensemble), str(result)]
    data["collapse"] = collapse(ensemble.model, ensemble.times, ensemble.mean)
    if data["collapse"]:
        lines.append(f"Note that {data['collapse']}")
    if model.strata:
        data["gaps"] = dict(zip(result.names, abs(result.gap).max(axis=0)))
        widest = sorted(data["gaps"].items(), key=lambda item: -item[1])[:5]
        lines.append(
            f"{len(result.names)} quantities were compared: each compartment's total, and its sums by "
            "stratum. The largest gaps are in " + ", ".join(f"{n} ({gap:.2%})" for n, gap in widest) + "."
        )
    if result.controlled:
        lines.append(
            "The mean was made more precise with control variates. To use the ordinary mean, add --plain."
        )
    if len(result.stages) > 1:
        stages = ", then ".join(f"{runs:,}" for runs in result.stages)
        lines.append(f"The comparison used {stages} runs. Its 95% confidence allows for all these stages.")
    if result.verdict == "differs" and result.extinct_share and not options.against:
        lines += troughs(ensemble.model, ensemble.times[-1]).lines
    if result.extinct_share and result.largest_surviving_gap is not None:
        lines.append(
            f"Infection had died out by the end in {result.extinct_share:.1%} of runs. Among the runs that "
            f"still had it, the largest gap is {result.largest_surviving_gap:.2%}."
        )
    if result.variance:
        judged = "No difference is" if result.variance.consistent else "At some times the difference is"
        lines.append(
            f"The variance of the runs is {result.variance.ratio:.3f} times what the linear noise "
            f"approximation predicts. {judged} larger than sampling error."
        )

    def curves() -> dict[str, Any]:
        return overlays(ensemble) | ({"Your trajectory": result} if options.against else {})

    files: Files = {
        "gap.csv": result.to_frame,
        "summary.csv": lambda: ensemble.to_frame(options.by),
        "gap.png": lambda: figures.gap(result),
        "trajectories.png": lambda: figures.bands(ensemble, curves(), by=options.by),
    }
    if study.sizes:
        slope = comparison.convergence(model, sizes=study.sizes, **settings)
        data |= {"slope": slope.slope, "bias_slope": slope.bias_slope}
        lines.append(f"{slope}. Theory predicts {'-0.5 and -1' if slope.bias_slope else '-0.5'}.")
        files |= {"convergence.csv": slope.to_frame, "convergence.png": lambda: figures.convergence([slope])}
    if options.trust_size:
        if study.network:
            raise ode.InputError(
                "--trust-size is for well-mixed populations: on a network the gap does not close as N grows."
            )
        trust = data["trust_size"] = comparison.trust_size(model, **study.given("tolerance", "until", "seed"))
        lines.append(str(trust))
        files["trust_size.csv"] = trust.to_frame
    return Output(data, "\n".join(lines), files)
