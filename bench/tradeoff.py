"""Error against processor time, for our methods and the peers, on each nonlinear case."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bench import bootstrap, cases
from bench.cases import Case, Run
from bench.peers import sequential, stone_soup, unscented
from bench.report import Section, figure, table
from bench.rig import Rig

# A filter climbs to its next setting until one run takes this many seconds.
ENOUGH = 0.25
SIZES = [4**k for k in range(4, 11)]
TOLERANCES = [0.1, 0.03, 0.01, 0.003, 0.001]


@dataclass(frozen=True)
class Contender:
    name: str
    style: str
    settings: Sequence[float]
    run: Callable[[Any, int], Run]  # takes a setting and a seed


def _contenders(rig: Rig, case: Case) -> list[Contender]:
    def ours(method: str, flag: str) -> Callable[[float, int], Run]:
        return lambda setting, seed: rig.filter(case, "--method", method, flag, setting, "--seed", seed, timeout=2)

    return [
        Contender("appf-kernel", "C3o-", TOLERANCES, ours("appf-kernel", "--tolerance")),
        Contender("appf", "C1o-", TOLERANCES, ours("appf", "--tolerance")),
        Contender("sir", "C5o-", SIZES[1:], ours("sir", "--particles")),
        Contender("gaussian", "C6o", [0.01], ours("gaussian", "--tolerance")),
        Contender("C++ scalar", "ks--", SIZES[1:], bootstrap.Bootstrap(case, rig.scratch, bootstrap.SCALAR)),
        Contender("C++ vectorised", "C7s--", SIZES[1:], bootstrap.Bootstrap(case, rig.scratch, bootstrap.VECTORISED)),
        Contender("FilterPy UKF", "C4^", [1], lambda *_: unscented.run(case)),
        Contender("Stone Soup", "C2^:", SIZES, lambda size, seed: stone_soup.run(case, size, seed)),
        Contender("particles", "C0^:", SIZES, lambda size, seed: sequential.run(case, size, seed, quasi=False)),
        Contender("particles SQMC", "C9^:", SIZES, lambda size, seed: sequential.run(case, size, seed, quasi=True)),
    ]


def _curve(case: Case, contender: Contender) -> list[tuple[float, float]]:
    """Returns milliseconds a row and the error at each setting, over as many seeds as are cheap."""
    points = []
    for setting in contender.settings:
        try:
            runs = [contender.run(setting, 1)]
            runs += [contender.run(setting, seed) for seed in range(2, 6) if (seed - 1) * runs[0].seconds < ENOUGH]
        except (RuntimeError, ValueError) as failure:
            print(f"{case.name}: {contender.name} at {setting}: {failure}", file=sys.stderr)
            break
        seconds = float(np.median([run.seconds for run in runs]))
        error = math.sqrt(np.mean([case.error(run) ** 2 for run in runs]))
        if math.isfinite(error):
            points.append((1e3 * seconds / len(case.rows), error))
        if seconds > ENOUGH:
            break
    return points


def _plot(case: Case, curves: list[tuple[Contender, list[tuple[float, float]]]], path: Path) -> None:
    picture = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = picture.add_subplot(xscale="log", yscale="log", title=case.name)
    for contender, points in curves:
        if points:
            axes.plot(*zip(*points), contender.style, label=contender.name, markersize=4, linewidth=1.2)
    if case.noise:
        axes.axhline(case.noise, color="0.6", linewidth=0.8, label="reference's noise")
    axes.set(xlabel="CPU time per observation, ms", ylabel="error of the mean, posterior sd")
    axes.grid(color="0.92")
    picture.legend(loc="outside right center", fontsize="small", frameon=False)
    picture.savefig(path, dpi=100)


def _cheapest(points: list[tuple[float, float]], error: float) -> str:
    """The least time at which a curve reaches an error, or else the least error that it reaches."""
    times = [time for time, reached in points if reached <= error]
    return figure(min(times)) if times else f"({min(e for _, e in points):.2f})" if points else "none"


def tradeoff(rig: Rig) -> Section:
    """Plots of error against CPU time, with FilterPy, Stone Soup and particles."""
    (rig.docs / "img").mkdir(exist_ok=True)
    rows, pictures = [], []
    for case in cases.find(rig.cases, "nonlinear"):
        sequential.run(case, 64, 1, quasi=True)  # The library compiles some functions on first use.
        sequential.run(case, 64, 1, quasi=False)
        with np.errstate(all="ignore"):
            curves = [(contender, _curve(case, contender)) for contender in _contenders(rig, case)]
        _plot(case, curves, rig.docs / "img" / f"error-{case.name}.png")
        rows.append([case.name, *(_cheapest(points, 0.03) for _, points in curves)])
        pictures.append(f"![Error against CPU time on {case.name}](img/error-{case.name}.png)")
    header = ["case", *(contender.name for contender, _ in curves)]
    return Section(table(header, rows) + "\n\n" + "\n".join(pictures), [])
