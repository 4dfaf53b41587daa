"""The modelDescription.xml of an FMU, in FMI 2.0."""

from __future__ import annotations

import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ..version import __version__
from .scales import Scales

# The relative tolerance that an importer's solver is asked for in Model Exchange.
TOLERANCE = 1e-9
# XML 1.0 has no way to write these characters.
NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
RECORDED = {"method": "method", "relative_error": "relative error", "band": "band in rad/s"}


def model_description(rom: Any, name: str, identifier: str, guid: str, scales: Scales) -> bytes:
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=_text(name),
        guid=guid,
        description=_text(_summary(rom)),
        generationTool=f"lqo_petsc {__version__}",
        variableNamingConvention="structured",
        numberOfEventIndicators="0",
    )
    shared = {
        "modelIdentifier": identifier,
        "canGetAndSetFMUstate": "true",
        "canSerializeFMUstate": "true",
        "providesDirectionalDerivative": "true" if rom.dt is None else "false",
    }
    for kind, abilities in (
        ("ModelExchange", ["completedIntegratorStepNotNeeded"]),
        ("CoSimulation", ["canHandleVariableCommunicationStepSize", "canInterpolateInputs"]),
    ):
        mode = SubElement(root, kind, shared | dict.fromkeys(abilities, "true"))
        SubElement(SubElement(mode, "SourceFiles"), "File", name="all.c")
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    run = {"startTime": "0", "stopTime": repr(scales.duration), "tolerance": repr(TOLERANCE)}
    step = {} if rom.dt is None else {"stepSize": repr(abs(float(rom.dt)))}
    SubElement(root, "DefaultExperiment", run | step)
    _add_variables(SubElement(root, "ModelVariables"), rom, scales)
    _add_structure(SubElement(root, "ModelStructure"), rom)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _summary(rom: Any) -> str:
    known = [key for key in RECORDED if rom.info.get(key) is not None]
    facts = [f"{RECORDED[key]}: {rom.info[key]}" for key in known]
    return "; ".join([f"Reduced model of order {rom.order}", *facts])


def _text(text: str) -> str:
    return NOT_XML.sub("\ufffd", text)


def _add_variables(parent: Element, rom: Any, scales: Scales) -> None:
    """Add the model's variables, in the order of the value references in sources/instance.h."""

    def add(name: str, real: dict[str, str], **kind: str) -> None:
        variable = SubElement(
            parent, "ScalarVariable", {"name": name, "valueReference": str(len(parent)), **kind}
        )
        SubElement(variable, "Real", real)

    variability = "continuous" if rom.dt is None else "discrete"
    for i in range(rom.m):
        add(f"u{i + 1}", {"start": "0"}, causality="input")
    for k in range(rom.p):
        add(f"y{k + 1}", {}, causality="output", variability=variability, initial="calculated")
    for i, size in enumerate(scales.nominal.tolist()):
        real = {"start": "0", "nominal": repr(size)}
        add(f"x{i + 1}", real, causality="local", variability=variability, initial="exact")
    for i in range(rom.order if rom.dt is None else 0):
        add(f"der(x{i + 1})", {"derivative": str(rom.m + rom.p + i + 1)}, initial="calculated")


def _add_structure(parent: Element, rom: Any) -> None:
    """Declare the inputs and states on which each output and derivative depends.

    An output that does not depend on u then creates no algebraic loop under feedback.
    """
    m, p, r = rom.m, rom.p, rom.order

    def indices(inputs: Any, states: Any) -> str:
        found = [*np.flatnonzero(inputs) + 1, *np.flatnonzero(states) + m + p + 1]
        return " ".join(map(str, found))

    inputs = (rom.D != 0) | rom.N.any(axis=1) | rom.R.any(axis=1)
    states = (rom.C != 0) | rom.N.any(axis=2) | rom.M.any(axis=1)
    at_start = {m + k + 1: indices(inputs[k], states[k]) for k in range(p)}
    if rom.dt is None:
        outputs = at_start
        rates = {m + p + r + i + 1: indices(rom.B[i], rom.A[i]) for i in range(r)}
    else:  # only inputs and continuous states may be listed
        outputs, rates = {m + k + 1: indices(inputs[k], []) for k in range(p)}, {}
    sections = {"Outputs": outputs, "Derivatives": rates, "InitialUnknowns": at_start | rates}
    for title, unknowns in sections.items():
        if unknowns:
            section = SubElement(parent, title)
            for index, known in unknowns.items():
                SubElement(section, "Unknown", index=str(index), dependencies=known)
