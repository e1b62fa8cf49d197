"""Writes the Python reference. It lists whatever is public, so no name can be left out."""

import dataclasses
import inspect
from pathlib import Path

from sphinx.application import Sphinx

import hpvlab

# A name goes on the page that lists the longest start of its module's name.
PAGES = {
    "Models": ["ode"],
    "Solving the ODE": ["ode.dynamics"],
    "Analysing the ODE": ["ode.analysis"],
    "Varying parameters": ["ode.diagrams", "comparison.sweeps"],
    "Stochastic runs": ["abm"],
    "Comparing runs with the ODE": ["comparison"],
    "Extinction and thresholds": [
        "comparison.extinction",
        "comparison.thresholds",
        "comparison.metapopulation",
    ],
    "Programmes": ["comparison.programmes"],
    "Fitting to data": ["comparison.fitting"],
    "Auditing claims": ["comparison.claims"],
    "Drawing figures": ["hpvlab.figures"],
    "Commands and reports": ["hpvlab"],
}
CLASS_OPTIONS = """\
   :members:
   :inherited-members: BaseModel, BaseException, Result, Plottable
   :exclude-members: model_config, model_post_init
"""
INTRODUCTION = """\
These pages describe every public function and class. After `import hpvlab`, you can use each under the name
that is shown. For an introduction, read :doc:`../python`.

Besides the methods that are listed, every result has ``to_frame()``, which gives a table, and
``plot(ax=None)``, which draws it with :func:`hpvlab.figures.plot`.
"""


def public_objects() -> dict[str, object]:
    """Every public function and class, by its full name."""
    found = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (hpvlab, hpvlab.figures)
        for name in module.__all__
    }
    return {name: found[name] for name in sorted(found) if callable(found[name])}


def _page_of(module: str) -> str:
    starts = {start: title for title in PAGES for start in PAGES[title] if module.startswith(start)}
    return starts[max(starts, key=len)]


def _heading(text: str, line: str) -> str:
    return f"{text}\n{line * len(text)}\n"


def _page(title: str, objects: dict[str, object]) -> str:
    classes = [name for name in objects if inspect.isclass(objects[name])]
    functions = [name for name in objects if name not in classes]
    summary = "".join(f"   ~{name}\n" for name in functions + classes)
    parts = [_heading(title, "="), f".. autosummary::\n   :nosignatures:\n\n{summary}"]
    if functions:
        parts += [_heading("Functions", "-"), *(f".. autofunction:: {name}\n" for name in functions)]
    if classes:
        parts += [_heading("Classes", "-"), *(f".. autoclass:: {name}\n{CLASS_OPTIONS}" for name in classes)]
    return "\n".join(parts)


def write_reference(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "reference"
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.rst"):
        old.unlink()
    objects, contents = public_objects(), ""
    for title in PAGES:
        stem = title.lower().replace(" ", "-")
        own = {name: value for name, value in objects.items() if _page_of(value.__module__) == title}
        (folder / f"{stem}.rst").write_text(_page(title, own), encoding="utf-8")
        contents += f"   {stem}\n"
    index = [_heading("Python reference", "="), INTRODUCTION, f".. toctree::\n   :maxdepth: 1\n\n{contents}"]
    (folder / "index.rst").write_text("\n".join(index), encoding="utf-8")


def _hide_constructor(
    app: Sphinx, what: str, name: str, value: object, *_: object
) -> tuple[str, None] | None:
    """Results and models are made by functions, so their constructors would only distract."""
    is_made_elsewhere = dataclasses.is_dataclass(value) or hasattr(value, "model_fields")
    return ("", None) if what == "class" and is_made_elsewhere else None


def _skip_mesa(app: Sphinx, what: str, name: str, value: object, *_: object) -> bool | None:
    """What a class inherits from Mesa is in Mesa's own manual."""
    module = getattr(getattr(value, "fget", value), "__module__", None) or ""
    return True if module.startswith("mesa") else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", _skip_mesa)
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("builder-inited", write_reference)
