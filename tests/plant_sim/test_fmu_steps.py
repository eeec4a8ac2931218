from pathlib import Path

import fmpy
import pytest

from plant_sim.fmu import Fmu

DESCRIPTION = """<fmiModelDescription fmiVersion="3.0" modelName="m" instantiationToken="1">
    <CoSimulation modelIdentifier="m" fixedInternalStepSize="0.1"
        canHandleVariableCommunicationStepSize="{}"/>
    <ModelVariables/><ModelStructure/></fmiModelDescription>"""


class Recorder(list):
    def doStep(self, time, step):  # noqa: N802
        self.extend((time, step))


@pytest.mark.parametrize(
    ("any_step", "times_and_steps"),
    [("true", [0, 0.2, 0.2, 0.3]), ("false", [0, 0.1, 0.1, 0.1, 0.2, 0.1, 0.3, 0.1, 0.4, 0.1])],
)
def test_steps_are_whole_numbers_of_the_fmus_own(any_step, times_and_steps):
    Path("modelDescription.xml").write_text(DESCRIPTION.format(any_step))
    description = fmpy.read_model_description("modelDescription.xml", validate=False)
    fmu = Fmu(asked := Recorder(), description, period=0.25)
    for seconds in (0.05, 0.2, 0.25):
        fmu.advance(seconds)
    assert asked == pytest.approx(times_and_steps)
