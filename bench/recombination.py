"""Recombination against PyRecombine, and how it scales."""

import json
import os
from itertools import combinations_with_replacement
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from bench import process
from bench.cases import Array
from bench.report import Section, Target, figure, milliseconds, table
from bench.rig import Rig


class Cloud:
    """Standard normal points with uniform random weights, in a file."""

    def __init__(self, rig: Rig, dim: int, degree: int, size: int) -> None:
        random, self._rig, self._degree = np.random.default_rng(1), rig, degree
        self._weights, self._points = 1 - random.random(size), random.standard_normal((dim, size))
        self._file = rig.scratch / "points"
        self._flags = ["-dim", dim, "-degree", degree, "-points", size]
        np.vstack([self._weights, self._points]).astype("<f8").tofile(self._file)

    def ours(self) -> dict[str, Any]:
        return self._rig.probe("recombine", *self._flags, "-repeats", 25, self._file)

    def theirs(self) -> dict[str, Any]:
        # It starts a thread for each processor, whatever the environment says, so it gets only one.
        python = ["taskset", "-c", min(os.sched_getaffinity(0)), self._rig.environments / "recombine/bin/python"]
        script = Path(__file__).parent / "peers" / "recombination.py"
        output, _ = process.run([*python, script, *self._flags, "-repeats", 5, self._file])
        result: dict[str, Any] = json.loads(output)
        return result

    def error(self, result: dict[str, Any]) -> float:
        """The greatest change in a moment, over the same moment of the absolute values."""
        if min(result["weights"]) <= 0:
            raise RuntimeError("a recombined weight is not positive")
        errors = []
        for degree in range(self._degree + 1):
            for axes in combinations_with_replacement(range(len(self._points)), degree):
                values: Array = np.prod(self._points[list(axes)], axis=0)
                change = np.sum(values[result["indices"]] * result["weights"]) - np.sum(values * self._weights)
                errors.append(float(abs(change) / np.sum(np.abs(values) * self._weights)))
        return max(errors)


def recombination(rig: Rig) -> Section:
    """Recombination against PyRecombine, on one thread."""
    rows, gains, errors = [], [], []
    for dim, degree in ((3, 5), (4, 5), (6, 3)):
        for size in (2000, 100_000):
            cloud = Cloud(rig, dim, degree, size)
            results = [cloud.ours(), cloud.theirs()]
            ours, theirs = (median(result["seconds"]) for result in results)
            gains.append(theirs / ours)
            errors.append(cloud.error(results[0]))
            times = [milliseconds(ours), milliseconds(theirs), f"{figure(gains[-1])}×"]
            accuracy = [f"{errors[-1]:.0e}", f"{cloud.error(results[1]):.0e}"]
            rows.append([f"{dim}-D, degree {degree}", f"{size:,}", *times, *accuracy])
    header = ["problem", "points", "ms", "PyRecombine ms", "gain", "moment error", "PyRecombine's"]
    targets = [
        Target("least gain over PyRecombine", min(gains), least=5),
        Target("greatest moment error", max(errors), most=1e-12, unit=""),
    ]
    return Section(table(header, rows), targets)


def points(rig: Rig) -> Section:
    """Recombining ten times the points."""
    small, large = (Cloud(rig, 3, 5, size).ours() for size in (10_000, 100_000))
    targets = [
        Target("time for 100,000 points over 10,000", median(large["seconds"]) / median(small["seconds"]), most=12),
        Target("peak memory, likewise", large["peak_bytes"] / small["peak_bytes"], most=10),
    ]
    return Section("", targets)
