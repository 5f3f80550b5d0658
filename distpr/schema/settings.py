"""How to solve: the keys of `[solver]`, which are also arguments of `solve`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from distpr.misfits import MISFITS
from distpr.optics.units import parse_duration
from distpr.precision import PRECISIONS
from distpr.schema.keys import (
    ANY_CASE,
    NAMES_A_FILE,
    Count,
    Keys,
    NonNegative,
    Positive,
    as_stack,
    one_of,
)
from distpr.schema.stacks import Stack
from distpr.solvers.stopping import StopRules
from distpr.transform.backends import BACKENDS
from distpr.transform.exchange import EXCHANGES

NAMED_STARTS = ("flat", "random")


def _start(value: Any, info: ValidationInfo) -> str | Stack:
    if isinstance(value, str) and value.lower() in NAMED_STARTS:
        return value.lower()
    return as_stack(value, info)


def _switch(value: Any) -> Any:
    """Turn true and false into "on" and "off", and any other value into lower-case text."""
    return ("on" if value else "off") if isinstance(value, bool) else str(value).strip().lower()


Duration = Annotated[float, Field(gt=0), BeforeValidator(parse_duration)]
"""A time in seconds, which may be written like "2h" or "01:30:00"."""


class Settings(Keys):
    """The keys of `[solver]`. None leaves the choice to distpr.

    The manual's page on the problem file describes each key.
    """

    section = "solver"

    method: str = "auto"
    misfit: Annotated[str, one_of(MISFITS)] = "amplitude"
    weights: Annotated[Literal["fixed", "adaptive"], ANY_CASE] = "fixed"
    iterations: Annotated[int, Field(ge=0)] = 1000
    tolerance: NonNegative | None = None
    discrepancy: Annotated[Literal["auto", "on", "off"], BeforeValidator(_switch)] | None = None
    start: Annotated[str | Stack, PlainValidator(_start), NAMES_A_FILE] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**62)] | None = None
    fit: list[Annotated[str, ANY_CASE]] | None = None
    outliers: Annotated[Literal["reject", "keep"], ANY_CASE] = "reject"
    truth: Annotated[Stack, PlainValidator(as_stack), NAMES_A_FILE] | None = None
    precision: Annotated[str, one_of(PRECISIONS)] = "double"
    backend: Annotated[str, one_of(BACKENDS, "auto")] = "auto"
    exchange: Annotated[str, one_of(dict.fromkeys(EXCHANGES), "auto")] = "auto"
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None
    reproducible: bool = False
    walltime: Duration | None = None
    checkpoint_every: Duration = 600.0

    stall: NonNegative = StopRules.stall
    patience: Count = StopRules.patience
    objective_change: NonNegative = StopRules.objective_change
    step_change: NonNegative = StopRules.step_change
    discrepancy_factor: Positive = 1.0
    plane_weights: list[NonNegative] | None = None
    pupil_weight: Positive = 1.0
    adaptive_floor: Positive = 0.1
    alpha: Annotated[float, Field(ge=1e-12, le=1e12)] | None = None
    modulus_relaxation: Annotated[float, Field(gt=0, le=1)] = 1.0
    epsilon: Annotated[float, Field(ge=1e-15)] | None = None

    relaxation: Annotated[float, Field(gt=0, le=2)] | None = None
    beta: Annotated[float, Field(gt=0, le=2)] | None = None
    memory: Annotated[int, Field(ge=1, le=100)] | None = None
    line_search: Annotated[Literal["backtracking", "wolfe"], ANY_CASE] | None = None
    flatness: Annotated[float, Field(gt=1e-4, lt=1)] | None = None
    inner_iterations: Count | None = None
    parameters: dict[str, Any] | None = None

    def changed(self, **keys: Any) -> "Settings":
        """Return a validated copy with some keys replaced."""
        return Settings(**{**{name: getattr(self, name) for name in self.model_fields_set}, **keys})

    def resolved(self) -> "Settings":
        """Return a copy in which the defaults that follow from other keys are filled in."""
        single = self.precision == "single"
        # Single precision carries only about seven digits, so its thresholds are looser.
        defaults = {
            "tolerance": 1e-5 if single else 1e-6,
            "discrepancy": "auto" if self.tolerance is None else "off",
            "epsilon": 1e-6 if single else 1e-8,
            "start": "flat" if self.seed is None else "random",
            "seed": 0,
        }
        return self.changed(**{k: v for k, v in defaults.items() if getattr(self, k) is None})
