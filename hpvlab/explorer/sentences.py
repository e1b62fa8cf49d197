"""What the first view says about an answer."""

from __future__ import annotations

from comparison import Comparison
from ode.dynamics import people

from .answers import Answer

_MOST_DIFFERENCES = 5


def headline(found: Answer) -> dict[str, str]:
    """The four numbers and words above the charts."""
    return {
        "r0": f"{found.r0:.4g}" if isinstance(found.r0, float) else "none",
        "one case": "not computed" if isinstance(found.one_case, str) else f"{found.one_case[1]:.1%}",
        "extinct": f"{found.extinct_share:.1%}",
        "verdict": found.comparison.verdict if found.comparison and found.is_final else "not yet",
    }


def _size(found: Answer) -> str:
    model = found.ensemble.model
    return f"{model.headcount:,.0f} {people(model)}"


def progress(found: Answer) -> str:
    """For an answer that more runs will replace."""
    options = found.options
    aim = f"The verdict will come from {options.runs or 0:,} runs."
    if options.budget:
        aim = f"Runs are added until there is a verdict, up to {options.budget:,}."
    return f"Working… The charts show {found.ensemble.runs:,} runs. {aim}"


def finished(found: Answer) -> str:
    return f"{found.ensemble}; {_size(found)}."


def conclusion(found: Answer, result: Comparison) -> str:
    sentences = [str(result)]
    if len(result.stages) > 1:
        *earlier, last = (f"{runs:,}" for runs in result.stages)
        sentences.append(
            f"The mean was judged at {', '.join(earlier)} and {last} runs, and the 95% confidence holds over "
            "all these stages together."
        )
    if isinstance(found.one_case, str):
        sentences.append(found.one_case)
    else:
        sentences.append(f"Theory is for one case in {found.one_case[0]}, in a large, well-mixed population.")
    return " ".join(sentences)


def _settings(found: Answer) -> dict[str, str]:
    """Each thing that the controls can change, in words."""
    options, ensemble = found.options, found.ensemble
    values = {
        f"value of {name}": f"{name} = {one.value:.6g}"
        for name, one in ensemble.model.parameters.items()
        if not one.formula
    }
    start = ", ".join([options.start or "as given", *(options.introduce or ())])
    return {
        "scenario": f"scenario {', '.join(options.scenario)}" if options.scenario else "no scenario",
        "network": f"network {ensemble.network}" if ensemble.network else "full mixing",
        "size": _size(found),
        "start": f"start {start}",
        "horizon": f"horizon {ensemble.times[-1]:.10g}",
        **values,
    }


def kept_label(kept: Answer, shown: Answer) -> str:
    """Where the settings of the kept curves differ from those on the screen."""
    now = _settings(shown)
    differences = [text for name, text in _settings(kept).items() if now.get(name) != text]
    if not differences:
        return "The kept curves have the present settings. Change a control to compare."
    more = " and other values" if len(differences) > _MOST_DIFFERENCES else ""
    return f"The kept curves have: {'; '.join(differences[:_MOST_DIFFERENCES])}{more}."
