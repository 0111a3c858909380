"""Pictures of estimates and particles. It needs matplotlib, which the extra `plot` installs."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from appf._results import Array, Estimate, Particles

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "appf.plot needs matplotlib: install it, or this package with the extra [plot]"
    ) from error

__all__ = ["bands", "density", "track"]

# The radii, in deviations, that hold 95% of a Gaussian in one and in two dimensions.
_BAND, _ELLIPSE = 1.959964, 2.447747


def _positions(state: Sequence[str], names: Sequence[str]) -> list[int]:
    for name in names:
        if name not in state:
            raise ValueError(f"{name!r} is not one of the states: {', '.join(state)}")
    return [state.index(name) for name in names]


def _marginals(estimates: Sequence[Estimate], *names: str) -> tuple[Array, Array]:
    if not estimates:
        raise ValueError("there are no estimates to draw")
    at = _positions(estimates[0].state, names)
    return np.array([e.mean[at] for e in estimates]), np.array([e.covariance[np.ix_(at, at)] for e in estimates])


def bands(estimates: Iterable[Estimate], name: str, *, dates: bool = False, ax: Axes | None = None) -> Axes:
    """Draws one state's mean against time, with the 95% band of a Gaussian. Crosses mark gated observations."""
    timed = [e for e in estimates if e.time is not None]
    means, covariances = _marginals(timed, name)
    mean, reach = means[:, 0], _BAND * np.sqrt(covariances[:, 0, 0])
    times = np.array([e.time_nanos for e in timed], "M8[ns]") if dates else np.array([e.time for e in timed])
    ax = ax or pyplot.subplots()[1]
    (line,) = ax.plot(times, mean, label=name)
    ax.fill_between(times, mean - reach, mean + reach, color=line.get_color(), alpha=0.2, linewidth=0)
    gated = np.array([e.status == "gated" for e in timed])
    if gated.any():
        ax.plot(times[gated], mean[gated], "x", color="tab:red", label="gated")
    ax.set(xlabel="time", ylabel=name)
    return ax


def track(estimates: Iterable[Estimate], x: str, y: str, *, ellipses: int = 20, ax: Axes | None = None) -> Axes:
    """Draws the path of the mean in two states, with some 95% ellipses spread along it."""
    means, covariances = _marginals(list(estimates), x, y)
    ax = ax or pyplot.subplots()[1]
    (line,) = ax.plot(*means.T)
    angles = np.linspace(0, 2 * np.pi, 65)
    circle = _ELLIPSE * np.array([np.cos(angles), np.sin(angles)])
    for k in np.unique(np.linspace(len(means) - 1, 0, ellipses).round().astype(int)):
        variances, axes = np.linalg.eigh(covariances[k])
        outline = means[k, :, None] + axes * np.sqrt(variances.clip(0)) @ circle
        ax.fill(*outline, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel=x, ylabel=y)
    return ax


def density(particles: Particles, x: str, y: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draws the posterior's density in one state, or in two. Points are smoothed."""
    at = _positions(particles.state, [x] if y is None else [x, y])
    weights, means, covariances = _mixture(particles, at)
    reach = 3.5 * np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    visible = weights > 1e-3 * weights.max()
    low, high = (means - reach)[visible].min(axis=0), (means + reach)[visible].max(axis=0)
    sides = np.linspace(low, high, 400 if y is None else 120).T
    grid = np.stack(np.meshgrid(*sides), axis=-1)
    # A kernel thinner than the grid would fall between its nodes.
    covariances = covariances + np.diag((sides[:, 1] - sides[:, 0]) ** 2 / 4)
    heights = np.zeros(grid.shape[:-1])
    for weight, mean, root in zip(weights, means, np.linalg.cholesky(covariances), strict=True):
        white = (grid - mean) @ np.linalg.inv(root).T
        heights += (
            weight * np.exp(-0.5 * np.einsum("...i,...i", white, white)) / np.prod(np.sqrt(2 * np.pi) * np.diag(root))
        )
    ax = ax or pyplot.subplots()[1]
    if y is None:
        ax.plot(sides[0], heights)
    else:
        ax.contourf(*sides, heights, levels=np.linspace(0.01, 1, 12) * heights.max(), cmap="Blues")
    ax.set(xlabel=x, ylabel=y or "density")
    return ax


def _mixture(particles: Particles, at: list[int]) -> tuple[Array, Array, Any]:
    """Returns a marginal as at most 4,000 Gaussians of some width."""
    weights, means = particles.weights, particles.means[:, at]
    kept = np.arange(len(weights))
    if len(kept) > 4000:
        picks = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(4000) + 0.5) / 4000)
        kept, counts = np.unique(picks, return_counts=True)
        weights, means = counts / 4000, means[kept]
    floor = np.diag((1e-9 * np.abs(means).max(axis=0)) ** 2 + 1e-100)
    if particles.covariances is not None:
        return weights, means, particles.covariances[kept][:, at][:, :, at] + floor
    centred = means - weights @ means
    spread = (weights * centred.T) @ centred
    # Half of Scott's width, which would blur separate modes together.
    smoothing = np.sum(weights**2) ** (2 / (len(at) + 4)) / 4
    return weights, means, np.broadcast_to(smoothing * spread + floor, (len(weights), len(at), len(at)))
