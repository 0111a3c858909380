"""Case folders, and the error of a run against a case's reference posterior."""

import csv
import json
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Row:
    """One observation. A missing value is NaN."""

    interval: float
    parameters: list[float]
    values: Array


@dataclass(frozen=True)
class Run:
    """The posterior mean after each row, and the processor time that a filter took for them all."""

    means: Array
    seconds: float


class Case:
    """A folder with model.yaml, observations.csv, reference.jsonl and case.json."""

    def __init__(self, folder: Path) -> None:
        self.name = folder.name
        self.model_file = folder / "model.yaml"
        self.observation_file = folder / "observations.csv"
        self.reference_file = folder / "reference.jsonl"
        self.facts: dict[str, Any] = json.loads((folder / "case.json").read_text())
        # The base loader leaves every scalar as text, so that a name such as `on` stays a name.
        self.model: dict[str, Any] = yaml.load(self.model_file.read_text(), yaml.BaseLoader)
        self.states: list[str] = self.model["state"]
        self.parameters = {name: float(value) for name, value in self.model.get("parameters", {}).items()}
        self.measures: dict[str, dict[str, str]] = {}
        for sensor in self.model["sensors"].values():
            self.measures |= sensor["measures"]

    def prior(self, key: str) -> Array:
        return np.array([float(self.model["prior"][key][state]) for state in self.states])

    @cached_property
    def rows(self) -> list[Row]:
        records = list(csv.DictReader(self.observation_file.read_text().splitlines()))
        times = [Decimal(self.model["prior"].get("time", records[0]["time"]))]
        parameters, rows = self.parameters, []
        for record in records:
            times.append(Decimal(record["time"]))
            parameters = {name: float(record.get(name) or value) for name, value in parameters.items()}
            values = np.array([float(record.get(name) or "nan") for name in self.measures])
            rows.append(Row(float(times[-1] - times[-2]), list(parameters.values()), values))
        return rows

    @cached_property
    def reference(self) -> tuple[Array, Array]:
        """The true means and covariances."""
        lines = [json.loads(line) for line in self.reference_file.read_text().splitlines()]
        return np.array([line["mean"] for line in lines]), np.array([line["covariance"] for line in lines])

    @property
    def noise(self) -> float:
        """The reference's own error, below which no error can be measured."""
        return float(self.facts.get("reference_noise", [0])[0])

    def error(self, run: Run) -> float:
        """The root mean square, over rows and states, of the mean's error in posterior deviations."""
        means, covariances = self.reference
        if run.means.shape != means.shape:
            raise ValueError(f"{self.name}: got means of shape {run.means.shape}, not {means.shape}")
        whitened = np.linalg.solve(np.linalg.cholesky(covariances), (run.means - means)[..., None])
        return float(np.sqrt(np.mean(whitened**2)))

    def samples_for(self, error: float) -> float:
        """How many bootstrap particles give an error, which falls as one over their square root."""
        return (float(self.facts["error_at_one_sample"][0]) / max(error, self.noise)) ** 2


def find(root: Path, *groups: str) -> list[Case]:
    """Returns the cases of some groups that have a reference."""
    return [Case(path.parent) for group in groups for path in sorted(root.glob(f"{group}/*/reference.jsonl"))]
