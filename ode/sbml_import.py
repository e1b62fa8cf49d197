"""Read SBML levels 2 and 3. What cannot be represented is refused by name, never dropped."""

import json
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from . import limits
from .documents import located
from .errors import InputError, note
from .loading import from_document
from .model import Model
from .sbml_export import NAMESPACE, plain_sbml
from .sbml_math import sbml
from .sbml_translation import Translator
from .text import read_xml

_DEEPEST_XML = 200


def _refuse_unsupported(source: Any) -> None:
    found = {
        "rate rules": [rule.getVariable() for rule in source.getListOfRules() if rule.isRate()],
        "algebraic rules": [rule.getFormula() for rule in source.getListOfRules() if rule.isAlgebraic()],
        "fast reactions": [r.getId() for r in source.getListOfReactions() if r.getFast()],
        "event delays": [event.getId() for event in source.getListOfEvents() if event.isSetDelay()],
        "event priorities": [event.getId() for event in source.getListOfEvents() if event.isSetPriority()],
        "conversion factors": [
            x.getId() for x in (source, *source.getListOfSpecies()) if x.isSetConversionFactor()
        ],
    }
    if problems := [f"{what} ({', '.join(names[:12])})" for what, names in found.items() if names]:
        raise InputError(
            f"it has {' and '.join(problems)}, which hpvlab cannot represent. "
            "Write the dynamics as reactions, and events at fixed times."
        )
    if not source.getNumReactions():
        raise InputError("it has no reactions, so it has no stochastic reading.")
    if source.getNumConstraints():
        note("the SBML constraints are not checked.")


def _annotation(text: str) -> str | None:
    """The model that hpvlab stored in the file, if any. This also checks the XML before libSBML sees it."""
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"not well-formed XML: {error}.") from None
    level = [root]
    for _ in range(_DEEPEST_XML):
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"its XML is nested more than {_DEEPEST_XML} deep. Simplify its formulas.")
    if root.tag.rpartition("}")[2] != "sbml":
        raise InputError("it is XML, but not SBML.")
    for key, value in root.attrib.items():
        if key.endswith("}required") and value == "true":
            raise InputError(
                f"it needs the SBML package {key.split('/')[-2]!r}. Flatten it to core SBML first."
            )
    return root.findtext(f".//{{{NAMESPACE}}}hpvlab")


def _stored_model(stored: str, document: Any) -> Model | None:
    """The annotation's model, unless another tool has since changed what the SBML itself says."""

    def core(document: Any) -> str:
        document = sbml.readSBMLFromString(sbml.writeSBMLToString(document))
        for element in (document, *document.getListOfAllElements()):
            for unset in (element.unsetAnnotation, element.unsetNotes, element.unsetMetaId):
                unset()
        return document.getModel().toSBML()

    try:
        model = from_document(json.loads(stored))
    except (ValueError, AttributeError):
        return None
    return model if core(plain_sbml(model)) == core(document) else None


def read_sbml(path: Path) -> Model:
    text = read_xml(path, limits.MODEL_FILE_BYTES)
    with located(path):
        stored = _annotation(text)
        document = sbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
        for error in map(document.getError, range(document.getNumErrors())):
            if error.isError() or error.isFatal():
                raise InputError(
                    f"not valid SBML at line {error.getLine()}: {' '.join(error.getMessage().split())[:300]}"
                )
        source = document.getModel()
        if source is None:
            raise InputError("it holds no model.")
        if stored:
            if model := _stored_model(stored, document):
                return model
            note(
                f"{path} was changed after hpvlab wrote it. The SBML is read; its "
                "stored scenarios and marks are not."
            )
        _refuse_unsupported(source)
        for species in source.getListOfSpecies():
            if source.getCompartment(species.getCompartment()) is None:
                raise InputError(f"species {species.getId()!r} is in a compartment that does not exist.")
        return from_document(Translator(source).document(path.stem))
