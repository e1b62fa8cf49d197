"""A `measure` of runs that needs the model."""

from dataclasses import dataclass
from typing import Any

import ode
from ode.variants import rebuilt


def _restored(kind: type, document: dict[str, Any], *rest: Any) -> Any:
    return kind(rebuilt(document), *rest)


@dataclass(frozen=True, eq=False)
class ModelMeasure:
    """It is pickled with the model's file, which is the same in every process, so that a study can resume."""

    model: ode.Model

    def __reduce__(self) -> tuple[Any, ...]:
        _, *rest = vars(self).values()
        return _restored, (type(self), self.model.to_document(), *rest)
