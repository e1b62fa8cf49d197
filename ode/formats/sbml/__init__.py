"""SBML, read and written. It needs libSBML, so it is imported only when such a file is met."""

from .reading import read_sbml
from .writing import sbml_text

__all__ = ["read_sbml", "sbml_text"]
