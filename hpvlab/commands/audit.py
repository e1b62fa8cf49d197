import pandas as pd

import comparison
import ode
from comparison.claims import ADVERSE

from ..reports import audit_markdown, audit_report, rerun_command, where_it_fails
from ..results import Output, show, text_table
from ..study import Study


def _prefix(study: Study, index: int) -> str:
    """How to name the audited model on a command line."""
    options = study.options
    source = (
        getattr(study.arguments[index], "name", study.arguments[index])
        if study.arguments
        else study.sources[index].name
    )
    words = [str(source) if source in ode.builtin_models() else "MODEL"]
    words += [
        f"--{name} {value}"
        for name in ("scenario", "set", "initial")
        for value in getattr(options, name) or ()
    ]
    words += [f'--define "{text}"' for text in options.define or ()]
    return " ".join(words + ["--parameters FILE"] * bool(options.parameters))


def run(study: Study) -> Output:
    options = study.options
    if options.claims and len(study.sources) > 1:
        raise ode.InputError("--claims needs exactly one model.")
    settings = study.given("claims", "network", "runs", "samples", "seed")
    if options.no_ensembles or study.sizes or study.population:
        settings["sizes"] = () if options.no_ensembles else study.sizes or [study.population]
    if options.network and not study.network:
        settings["network"] = None
    models = [
        study.using(ode.prepare(study.adjusted(source), start=options.start or "model"))
        for source in study.sources
    ]
    audits = [comparison.audit(model, **settings) for model in models]
    prefixes = [_prefix(study, index) for index in range(len(audits))]
    claims = [
        vars(f) | {"command": rerun_command(f, prefix, audit.claims)}
        for audit, prefix in zip(audits, prefixes)
        for f in audit.findings
    ]
    sections = []
    for audit, prefix in zip(audits, prefixes):
        rows = [
            (
                f.id,
                show("" if f.printed is None else f.printed)[:28],
                "not computed" if f.computed is None else f.computed,
                f.verdict,
            )
            for f in audit.findings
        ]
        notes = [
            f"  {f.id}: {f.detail} {where_it_fails(f, prefix, audit.claims)}".rstrip()
            for f in audit.findings
            if f.verdict in ADVERSE and (f.detail or f.example is not None)
        ]
        if not options.out and any(f.certificate or f.condition for f in audit.findings):
            notes.append("  With --out DIR, report.html writes out each proof with its hypotheses.")
        sections.append(
            "\n".join([str(audit), text_table(["claim", "printed", "computed", "verdict"], rows), "", *notes])
        )
    files = {
        "claims.csv": lambda: pd.concat([audit.to_frame() for audit in audits]),
        "populations.csv": lambda: pd.concat([audit.populations_frame() for audit in audits]),
        "report.html": lambda: audit_report(audits, prefixes).html(),
        "findings.md": lambda: audit_markdown(audits, prefixes),
    }
    switching = {a.model.name: a.bistability.to_frame().to_dict("records") for a in audits if a.bistability}
    return Output(
        {"claims": claims, "counts": {a.model.name: a.counts for a in audits}, "bistability": switching},
        "\n\n".join(sections),
        files,
    )
