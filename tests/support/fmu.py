"""Builds the tank's FMU. The one for FMI 3 takes only steps of 0.05 s."""

import re
import subprocess
import zipfile
from pathlib import Path

import fmpy

from gateway.control.cache.native import find_compiler

_VARIABLES = {
    "tank.h": 'causality="output"',
    "outlet": 'causality="output"',
    "pump": 'causality="input"',
    "valve": 'causality="input"',
    "lag": 'causality="parameter" variability="fixed"',
}
_DESCRIPTIONS = {
    2: """<fmiModelDescription fmiVersion="2.0" modelName="tank" guid="1">
        <CoSimulation modelIdentifier="tank" canHandleVariableCommunicationStepSize="true"/>
        <ModelVariables>{}</ModelVariables><ModelStructure/></fmiModelDescription>""",
    3: """<fmiModelDescription fmiVersion="3.0" modelName="tank" instantiationToken="1">
        <CoSimulation modelIdentifier="tank"/><DefaultExperiment stepSize="0.05"/>
        <ModelVariables>{}</ModelVariables><ModelStructure/></fmiModelDescription>""",
}
_ELEMENTS = {2: "<ScalarVariable {}><Real/></ScalarVariable>", 3: "<Float64 {}/>"}


def build_fmu(version):
    source, library = Path(__file__).with_name("tank_fmu.c"), f"tank{fmpy.sharedLibraryExtension}"
    options = ["-shared", "-fPIC", f"-DFMI={version}", "-o", library]
    # The standard wants every function exported, also those that only report an error.
    header = Path(fmpy.__file__).parent / "c-code" / f"fmi{version}Functions.h"
    unused = set(re.findall(r"#define (fmi\d\w+) +fmi\dFullName", header.read_text()))
    unused -= set(re.findall(r"fmi\d\w+", source.read_text()))
    Path("rest.c").write_text("".join(f"int {name}(void) {{ return 3; }}" for name in unused))
    subprocess.run([*find_compiler(), *options, source, "rest.c"], check=True)
    variables = "".join(
        _ELEMENTS[version].format(f'name="{name}" valueReference="{key}" {role}')
        for key, (name, role) in enumerate(_VARIABLES.items())
    )
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile("tank.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", _DESCRIPTIONS[version].format(variables))
        archive.write(library, f"binaries/{platform}/{library}")
    return "tank.fmu"
