"""A method's parameters describe themselves; the command line, the panels and the reference are made from that."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from brainshift.core.errors import InputError

Value = bool | int | float | str
PRESETS = ("default", "paper")
_V = TypeVar("_V", bool, int, float, str)
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Description:
    """One parameter. Its type is that of its default."""

    name: str
    default: Value
    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    paper: Value | None = None

    @property
    def allowed(self) -> str:
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return "one of " + ", ".join(self.choices) if self.choices else "text"
        kind = "a whole number" if isinstance(self.default, int) else "a number"
        return f"{kind} from {self.low:g} to {self.high:g} {self.unit}".rstrip()

    def checked(self, given: object) -> Value:
        """The value, or its text, as this parameter's type."""
        value = self._converted(given)
        if value is None:
            raise InputError(f"The parameter {self.name} must be {self.allowed}, not {given!r}.")
        return value

    def _converted(self, given: object) -> Value | None:
        if isinstance(self.default, bool):
            return _TRUTHS.get(str(given).strip().lower())
        if isinstance(self.default, str):
            if not isinstance(given, str):
                return None
            spellings = {choice.lower(): choice for choice in self.choices}
            return spellings.get(given.strip().lower()) if self.choices else given
        if isinstance(given, bool) or not isinstance(given, str | numbers.Real):
            return None
        try:
            number = float(given)
        except ValueError:
            return None
        if not (math.isfinite(number) and self.low <= number <= self.high):
            return None
        if isinstance(self.default, int):
            return int(number) if number.is_integer() else None
        return number


def parameter(
    default: _V,
    help: str,
    *,
    unit: str = "",
    low: float = -math.inf,
    high: float = math.inf,
    choices: tuple[str, ...] = (),
    paper: _V | None = None,
) -> _V:
    """Declare a field of a `Parameters` dataclass. `paper` is the published value, where that differs."""
    details = {"help": help, "unit": unit, "low": low, "high": high, "choices": choices, "paper": paper}
    return dataclasses.field(default=default, metadata=details)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Base of each method's parameters. An instance is always valid."""

    def __post_init__(self) -> None:
        for description in self.describe():
            object.__setattr__(self, description.name, description.checked(getattr(self, description.name)))

    @classmethod
    def describe(cls) -> list[Description]:
        fields: Any = dataclasses.fields(cls)
        return [Description(field.name, field.default, **field.metadata) for field in fields]

    @classmethod
    def build(cls, preset: str = "default", changes: Mapping[str, object] | None = None) -> Self:
        """A preset, with changes given as values or as text."""
        if preset not in PRESETS:
            raise InputError(f"There is no preset {preset!r}; choose {' or '.join(PRESETS)}.")
        known = {description.name: description for description in cls.describe()}
        values: dict[str, object] = {}
        if preset == "paper":
            values = {name: item.paper for name, item in known.items() if item.paper is not None}
        for given, value in (changes or {}).items():
            name = given.strip().lower().replace("-", "_")
            if name not in known:
                near = difflib.get_close_matches(name, known, n=1)
                hint = f"did you mean {near[0]}?" if near else f"this method has {', '.join(known)}."
                raise InputError(f"There is no parameter {given!r}; {hint}")
            values[name] = value
        return cls(**values)

    def as_dict(self) -> dict[str, Value]:
        return dataclasses.asdict(self)
