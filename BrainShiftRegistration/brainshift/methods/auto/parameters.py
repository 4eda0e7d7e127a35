"""The parameters of `auto`."""

from dataclasses import dataclass

from brainshift.core.parameters import Parameters, parameter
from brainshift.methods import Method


@dataclass(frozen=True, kw_only=True)
class AutoParameters(Parameters):
    stiffness: float = parameter(1.0, "How strongly the shift is kept smooth.", low=0.05, high=20.0)


METHOD = Method(name="auto", title="Automatic", summary="The default.", parameters=AutoParameters)
