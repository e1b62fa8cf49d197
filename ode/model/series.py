"""Parameters that go in straight lines from one time to the next, as expressions of the time."""

from .algebra import substitute
from .calls import Expr
from .expressions import TIME, parse
from .schema import Schema, Series

# The stretch of time over which each series goes straight from its value to its next one.
FROM, TO = "#from", "#to"
# The model's start, and the window of time within which an engine is running.
START, OPEN, CLOSE = "#start", "#open", "#close"
CLOCK = (FROM, TO, START, OPEN, CLOSE, TIME)
# Rounding must not take a share past 1.
_LINE = "min(max(a + (b - a) * ((t - t0) / (t1 - t0)), min(a, b)), max(a, b))"


def series_of(model: Schema, between: str | None = None) -> dict[str, Series]:
    if model.format == 1:
        return {}
    return {
        n: p.series for n, p in model.parameters.items() if p.series and between in (None, p.series.between)
    }


def next_value(name: str) -> str:
    return f"{name}#next"


def in_time(model: Schema) -> dict[str, Expr]:
    return {
        name: substitute(parse(_LINE), {"a": name, "b": next_value(name), "t": TIME, "t0": FROM, "t1": TO})
        for name in series_of(model, "linear")
    }
