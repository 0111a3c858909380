"""The engine alone: workers, long runs and latency."""

from statistics import mean, median
from typing import Any

from bench import cases
from bench.report import Section, Target, figure, milliseconds, table
from bench.rig import MODELS, Rig


def workers(rig: Rig) -> Section:
    """Two workers against one, on a heavy session of each kind."""
    rows, targets = [], []
    for method, name, tolerance in (
        ("appf-kernel", "nonlinear/turn-radar", 0.003),
        ("appf", "nonlinear/lorenz-full", 0.02),
        ("sir", "nonlinear/lorenz-full", 0.005),
    ):
        case, flags = cases.Case(rig.cases / name), ["-method", method, "-tolerance", tolerance]
        pairs: list[list[dict[str, Any]]] = []
        while len(pairs) < 2 or sum(run["seconds"] for pair in pairs for run in pair) < 40:
            pairs.append([rig.replay(case, *flags, "-workers", count) for count in (1, 2)])
        one, two = (median(run["seconds"] for run in runs) for runs in zip(*pairs))
        shared = median(alone["pool_seconds"] / alone["seconds"] for alone, _ in pairs)
        session = f"`{method}` on {case.name}, tolerance {tolerance}"
        rows.append([session, milliseconds(one), f"{shared:.0%}", milliseconds(two)])
        targets.append(Target(f"two workers over one, `{method}`", one / two, least=1.8))
    return Section(table(["session", "ms on one worker", "of which in pool tasks", "ms on two"], rows), targets)


def observations(rig: Rig) -> Section:
    """Ten times the observations, and particles and memory over 100,000 of them."""
    model = MODELS / "two-modes.yaml"
    short, long = (rig.probe("track", "-count", count, "-interval", "500ms", model) for count in (10_000, 100_000))
    particles, heap = long["particles"], long["heap_bytes"]
    tenths = {"first": slice(0, 10), "fifth": slice(40, 50), "last": slice(90, 100)}
    rows = [[name, figure(mean(particles[part])), figure(median(heap[part]) / 1e3)] for name, part in tenths.items()]
    targets = [
        Target("time for 100,000 observations over 10,000", long["seconds"] / short["seconds"], most=12),
        Target("peak memory, likewise", long["peak_bytes"] / short["peak_bytes"], most=10),
        Target("particles, last 10,000 over first", mean(particles[-10:]) / mean(particles[:10]), most=1.1),
        Target("live heap, likewise", median(heap[-10:]) / median(heap[:10]), most=1.1),
    ]
    return Section(table(["10,000 observations", "mean particles", "live heap, kB"], rows), targets)


def latency(rig: Rig) -> Section:
    """The time of one update, on each nonlinear case and on a nine-state target at 10 Hz."""
    results = {}
    for case in cases.find(rig.cases, "nonlinear"):
        runs = min(max(int(1 / rig.replay(case)["seconds"]), 1), 50)
        results[case.name] = rig.replay(case, "-runs", runs)
    radar = rig.probe("track", "-count", 300, "-interval", "100ms", "-runs", 3, MODELS / "radar-3d.yaml")
    results["nine states, 3-D radar"] = radar
    rows = [[name, f"{r['count']:,}", milliseconds(r["p50"]), milliseconds(r["p99"])] for name, r in results.items()]
    target = Target("slowest update of the nine-state target, at 10 Hz", 1e3 * radar["slowest"], most=100, unit=" ms")
    return Section(table(["model", "updates", "p50 ms", "p99 ms"], rows), [target])
