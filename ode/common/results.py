"""What all results share."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def frame(data: Any, columns: Any = None) -> pd.DataFrame:
    """A DataFrame; pandas is slow to import, so it is imported when first needed."""
    import pandas as pd

    return pd.DataFrame(data, columns=columns)


class Result:
    """Base of the frozen result classes: read-only arrays, and a table in Jupyter."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def to_frame(self) -> pd.DataFrame:
        """One row with every field that is a number or text."""
        return frame([{k: v for k, v in vars(self).items() if v is None or isinstance(v, int | float | str)}])

    def __str__(self) -> str:
        return type(self).__name__

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(str(self))}</p>{self.to_frame().to_html(index=False, max_rows=14)}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
