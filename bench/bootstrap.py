"""The compiled rival: bootstrap.cpp, built for one case's model."""

import hashlib
import math
import subprocess
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bench import process
from bench.cases import Case, Run
from bench.scheme import Scheme

# Packing one particle's coordinates into a vector only slows it down.
SCALAR = ["-DLANES=1", "-fno-math-errno", "-fno-tree-slp-vectorize"]
# Fast maths lets the compiler call the C library's vector forms of exp, atan2 and the like.
VECTORISED = ["-DLANES=64", "-ffast-math", "-mprefer-vector-width=512"]


def _braces(items: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, items)) + "}"


def _header(case: Case, scheme: Scheme) -> str:
    arguments = "const State& x, const Parameters& p"
    lines = [
        f"constexpr int STATES = {len(case.states)}, NOISES = {scheme.noises}, MEASURES = {len(scheme.sensors)};",
        "using State = std::array<double, STATES>;",
        f"using Parameters = std::array<double, {len(case.parameters)}>;",
        f"constexpr Parameters PARAMETERS = {_braces(case.parameters.values())};",
        f"constexpr State PRIOR_MEAN = {_braces(case.prior('mean'))}, PRIOR_SD = {_braces(case.prior('sd'))};",
        f"constexpr double DEVIATION[] = {_braces(scheme.deviations)}, PERIOD[] = {_braces(scheme.periods)};",
        f"INLINE State drift({arguments}) {{ return {_braces(scheme.drift)}; }}",
        f"INLINE State kick({arguments}, const double* w, double h) {{ return {_braces(scheme.kick)}; }}",
        f"template <int m> INLINE double sensor({arguments}) {{",
        *(f"  if constexpr (m == {m}) return {formula};" for m, formula in enumerate(scheme.sensors)),
        "}",
    ]
    return "\n".join(lines) + "\n"


def _input(case: Case, scheme: Scheme) -> str:
    lines = []
    for row in case.rows:
        flows = scheme.plan(row.interval)
        readings = [number for value in row.values for number in ((0, 0) if math.isnan(value) else (1, value))]
        numbers = [len(flows), row.interval / max(len(flows) - 1, 1), *flows, *row.parameters, *readings]
        lines.append(" ".join(map(str, numbers)))
    return "\n".join(lines)


class Bootstrap:
    """Compiles into a scratch folder, unless it holds the same build already."""

    def __init__(self, case: Case, scratch: Path, flags: list[str]) -> None:
        scheme, source = Scheme(case), Path(__file__).with_name("bootstrap.cpp")
        header, folder = _header(case, scheme), scratch / case.name
        digest = hashlib.sha256(repr((header, source.read_text(), flags)).encode()).hexdigest()[:16]
        self._binary, self._input, self._states = folder / digest, _input(case, scheme), len(case.states)
        if not self._binary.exists():
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "model.h").write_text(header)
            compiler = ["g++", "-std=c++17", "-O3", "-march=native", "-Wl,--as-needed", *flags, f"-I{folder}"]
            subprocess.run([*compiler, source, "-o", self._binary], check=True)

    def __call__(self, particles: int, seed: int) -> Run:
        output, seconds = process.run([self._binary, particles, seed], self._input)
        return Run(np.loadtxt(output.splitlines(), ndmin=2)[:, : self._states], seconds)
