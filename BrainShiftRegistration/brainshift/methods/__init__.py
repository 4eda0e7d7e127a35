"""The registry of methods. Importing it, or a method's parameters, needs numpy alone.

A method's folder holds `parameters.py`, which defines `METHOD`, and `method.py`, which defines
`register(fixed, moving, parameters, progress, guidance) -> Result` and, if it can work ahead of surgery,
`prepare(moving, parameters, progress, guidance) -> dict[str, Array]`.
"""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from types import ModuleType

from brainshift.core.errors import InputError
from brainshift.core.parameters import Parameters

METHOD_NAMES = ("auto", "fem", "rime", "jkc", "multilevel", "lipschitz")
DEFAULT_METHOD = "auto"


@dataclass(frozen=True)
class Method:
    """`takes` names the optional parts of `Guidance` that the method uses; every method uses `moving_brain`.

    `prepared_with` names the parameters that a prepared folder depends on.
    """

    name: str
    title: str
    summary: str
    parameters: type[Parameters]
    paper: str = ""
    takes: tuple[str, ...] = ()
    prepared_with: tuple[str, ...] = ()

    def implementation(self) -> ModuleType:
        return importlib.import_module(f"{__name__}.{self.name}.method")


def find_method(name: str) -> Method:
    if name not in METHOD_NAMES:
        raise InputError(f"There is no method {name!r}; choose one of {', '.join(METHOD_NAMES)}.")
    method: Method = importlib.import_module(f"{__name__}.{name}.parameters").METHOD
    return method
