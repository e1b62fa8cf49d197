"""Start a user off: from a template, or from the equations of a paper."""

from pathlib import Path

import tomli_w

from ode.common import FilePath, InputError, limits, read_text, unknown
from ode.formats import read_typed

from ..results import Output, text_table

TEMPLATES = Path(__file__).parents[1] / "templates"


def _from_template(name: str) -> str:
    known = sorted(path.stem for path in TEMPLATES.glob("*.toml"))
    if name not in known:
        raise unknown("template", name, known)
    return (TEMPLATES / f"{name}.toml").read_text(encoding="utf-8")


def _from_equations(source: FilePath, infected: str | None, name: str) -> tuple[str, Output]:
    text = read_text(source, limits.MODEL_FILE_BYTES)
    try:
        model, loose_ends = read_typed(text, infected.split(",") if infected else (), name)
    except InputError as error:
        raise InputError(f"{source}{', ' if str(error).startswith('line') else ': '}{error}") from None
    rows = [
        (t.name, ", ".join(t.sources) or "(entry)", t.target or "(exit)", t.rate, "infection" * t.infection)
        for t in model.transitions
    ]
    doubts = [f"CHECK: {end}" for end in loose_ends if end.doubt]
    parts = [
        f"{len(model.names)} equations give these transitions, which add up to them again:",
        text_table(["name", "from", "to", "rate per person (entries: in total)", ""], rows),
    ]
    if loose_ends:
        parts.append("\nTerms without a partner. Each should be a birth, a death or a migration:")
        parts += [f"  {end}" for end in loose_ends if not end.doubt] + [f"  {doubt}" for doubt in doubts]
    if not infected:
        parts.append("\nNothing is marked as infected, so there is no R0. For that, add --infected I,C.")
    document = model.to_document()
    document["parameters"] = model.values
    data = {"transitions": document["transitions"], "loose_ends": [end._asdict() for end in loose_ends]}
    return "".join(f"# {doubt}\n" for doubt in doubts) + tomli_w.dumps(document), Output(
        data, "\n".join(parts) + "\n\n"
    )


def new(
    file: FilePath,
    *,
    template: str | None = None,
    equations: FilePath | None = None,
    infected: str | None = None,
) -> Output:
    """An existing file is never replaced."""
    path, found = Path(file), Output({}, "")
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a model file's name ends in .toml.")
    if (template and equations) or (infected and not equations):
        raise InputError("give --template, or else --equations with --infected.")
    if equations:
        text, found = _from_equations(equations, infected, path.stem)
    else:
        text = _from_template(template or "starter")
    try:
        with open(path, "xb") as target:
            target.write(text.encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another name.") from None
    told = f"Wrote {path}. Next: hpvlab analyse {path}, then hpvlab validate {path}"
    return Output({"file": str(path)} | found.data, found.text + told)
