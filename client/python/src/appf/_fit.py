"""The request and the result of a fit."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from appf._requests import Interval
from appf.v1 import analysis_pb2, model_pb2

Free = str | Iterable[str] | Mapping[str, Interval | None]
"""The names of the parameters to vary, or a mapping from those to (lower, upper), where None is no bound."""


@dataclass(frozen=True)
class Finding:
    """Something to know of a fit or of a model: a `kind` for programs, and a sentence for people."""

    kind: str
    names: tuple[str, ...]
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome of a fit, in the model's own units. What the data do not determine is NaN.

    `model` can be given to any call that takes a model. `model_text` is the model's file with the fitted
    values, if it was given as a file or as text. Both are None while the search runs.
    """

    parameters: dict[str, float]
    standard_errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    correlations: NDArray[np.float64]
    log_likelihood: float
    aic: float
    converged: bool
    runs: int
    outliers: int
    findings: tuple[Finding, ...]
    model: model_pb2.Model | None = field(repr=False)
    model_text: str | None = field(repr=False)

    def __str__(self) -> str:
        width = max(map(len, self.parameters))
        lines = [f"{name:{width}}  {x:.6g} ± {self.standard_errors[name]:.3g}" for name, x in self.parameters.items()]
        outcome = "converged in" if self.converged else "not converged after"
        lines.append(f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}; {outcome} {self.runs} runs")
        return "\n".join([*lines, *map(str, self.findings)])


def free_messages(free: Free) -> list[analysis_pb2.FreeParameter]:
    bounds = free if isinstance(free, Mapping) else dict.fromkeys([free] if isinstance(free, str) else free)
    messages = []
    for name, pair in bounds.items():
        try:
            lower, upper = (None, None) if pair is None else pair
        except (TypeError, ValueError):
            raise ValueError(f"free[{name!r}] must be (lower, upper): the model holds the starting value") from None
        messages.append(analysis_pb2.FreeParameter(name=name, lower=lower, upper=upper))
    return messages


def findings_from(messages: Iterable[analysis_pb2.Finding]) -> tuple[Finding, ...]:
    return tuple(Finding(m.kind, tuple(m.names), m.text) for m in messages)


def fit_from(message: analysis_pb2.Fit) -> Fit:
    fitted = message.parameters
    errors = {p.name: p.standard_error if p.HasField("standard_error") else math.nan for p in fitted}
    known = np.isfinite(list(errors.values()))
    return Fit(
        parameters={p.name: p.value for p in fitted},
        standard_errors=errors,
        intervals={
            p.name: (p.lower if p.HasField("lower") else math.nan, p.upper if p.HasField("upper") else math.nan)
            for p in fitted
        },
        correlations=np.where(np.outer(known, known), np.reshape(message.correlations, (len(fitted), -1)), math.nan),
        log_likelihood=message.log_likelihood,
        aic=message.aic,
        converged=message.converged,
        runs=message.runs,
        outliers=message.outliers,
        findings=findings_from(message.findings),
        model=message.model if message.HasField("model") else None,
        model_text=message.model_text or None,
    )
