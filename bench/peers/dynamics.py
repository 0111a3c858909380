"""A case's scheme in NumPy. A state is indexed by coordinate first, and may hold many particles."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bench.cases import Array, Case, Row
from bench.scheme import Scheme


def _compile(arguments: str, formulas: list[str]) -> Callable[..., Array]:
    functions = {**vars(np), "atan2": np.arctan2, "pow": np.power}
    formula = eval(f"lambda {arguments}: ({', '.join(formulas)},)", functions)

    def evaluate(x: Array, *rest: Any) -> Array:
        result = np.empty((len(formulas), *x.shape[1:]))
        for i, value in enumerate(formula(x, *rest)):
            result[i] = value
        return result

    return evaluate


class Dynamics:
    """The move to one row, and that row's likelihood."""

    def __init__(self, scheme: Scheme, formulas: list[Callable[..., Array]], before: list[float], row: Row) -> None:
        self._drift, self._kick, self._sensors = formulas
        self._before, self._row, self._flows = before, row, scheme.plan(row.interval)
        self._kicks, self._present = max(len(self._flows) - 1, 0), ~np.isnan(row.values)
        self.noises, self.normals = scheme.noises, self._kicks * scheme.noises
        self.values = row.values[self._present]
        self.deviations = np.array(scheme.deviations)[self._present]
        self.periods = np.array(scheme.periods)[self._present]

    def move(self, x: Array, normals: Array) -> Array:
        """Returns where x goes, given self.normals standard normals for each particle."""
        for flow, kick in self.stages(normals):
            x = self.flow(x if kick is None else self.kick(x, kick), flow)
        return x

    def stages(self, normals: Array) -> Iterator[tuple[float, Array | None]]:
        """Yields each flow's length, with the normals of the kick before it."""
        kicks = np.split(normals, self._kicks) if self._kicks else []
        return zip(self._flows, [None, *kicks])

    def kick(self, x: Array, normals: Array) -> Array:
        h = self._row.interval / self._kicks
        return x + self._kick(x, self._before, math.sqrt(h) * normals, h)

    def flow(self, x: Array, h: float) -> Array:
        k1 = self._drift(x, self._before)
        k2 = self._drift(x + h / 2 * k1, self._before)
        k3 = self._drift(x + h / 2 * k2, self._before)
        return x + h / 6 * (k1 + 2 * (k2 + k3) + self._drift(x + h * k3, self._before))

    def residuals(self, x: Array) -> Array:
        """Returns the values less their predictions, with angles wrapped."""
        residuals: Array = (self.values - self._sensors(x, self._row.parameters)[self._present].T).T
        for m in np.flatnonzero(self.periods):
            residuals[m] -= self.periods[m] * np.rint(residuals[m] / self.periods[m])
        return residuals

    def log_likelihood(self, x: Array) -> Array:
        """Leaves out the constant."""
        logs: Array = -0.5 * self.deviations**-2 @ self.residuals(x) ** 2
        return logs


def of_rows(case: Case) -> list[Dynamics]:
    scheme = Scheme(case)
    formulas = [_compile("x, p", scheme.drift), _compile("x, p, w, h", scheme.kick), _compile("x, p", scheme.sensors)]
    parameters = [list(case.parameters.values()), *(row.parameters for row in case.rows)]
    return [Dynamics(scheme, formulas, before, row) for before, row in zip(parameters, case.rows)]
