"""The parameters of `auto`. The switches are there to show what each part contributes."""

from dataclasses import dataclass

from brainshift.core.parameters import Parameters, parameter
from brainshift.methods import Method


@dataclass(frozen=True, kw_only=True)
class AutoParameters(Parameters):
    stiffness: float = parameter(
        1.0, "Scales how smooth the shift is kept. The error radius is calibrated at 1.", low=0.05, high=20.0
    )
    reach_mm: float = parameter(
        24.0, "How far the first blocks are searched for; 0 leaves block matching out.", unit="mm", low=0.0, high=48.0
    )
    learn_contrast: bool = parameter(True, "Learn from the pair how one scan's intensities appear in the other.")
    model_cavity: bool = parameter(True, "Leave the cavity out of the comparison. It is outlined either way.")
    weigh_mismatch: bool = parameter(True, "Give less weight to tissue for as long as it does not match.")
    adapt_stiffness: bool = parameter(True, "Let the shift bend more freely where it already bends.")
    free_skull: bool = parameter(True, "In a whole head, let the brain part from the skull.")
    refine: bool = parameter(True, "Take further steps round the cavity.")


METHOD = Method(
    name="auto",
    title="Automatic",
    summary="The default. Finds the shift, the cavity and an error radius, across contrasts and with no masks.",
    parameters=AutoParameters,
    takes=("moving_tumour", "fixed_cavity", "landmarks", "initial"),
)
