"""The log-likelihood of stochastic volatility: by the particles library, and exactly on a grid."""

import time

import numpy as np
import particles
from particles import state_space_models
from scipy.optimize import minimize

from bench.cases import Array


def sampled(returns: Array, values: Array, size: int, seed: int, quasi: bool) -> tuple[float, float]:
    """Returns the bootstrap or SQMC filter's estimate at (beta, phi, sigma), and the seconds that it took."""
    beta, phi, sigma = values
    model = state_space_models.StochVol(mu=2 * np.log(beta), rho=phi, sigma=sigma)
    np.random.seed(seed)
    smc = particles.SMC(fk=state_space_models.Bootstrap(ssm=model, data=returns), N=size, qmc=quasi, collect="off")
    start = time.process_time()
    smc.run()
    return float(smc.logLt), time.process_time() - start


def exact(returns: Array, values: Array) -> float:
    beta, phi, sigma = values
    spread = sigma / np.sqrt(1 - phi**2)
    grid, step = np.linspace(-8 * spread, 8 * spread, 300, retstep=True)
    move = step * _normal(grid[:, None] - phi * grid, sigma)
    mass, total = step * _normal(grid, spread), 0.0
    for density in _normal(returns[:, None], beta * np.exp(grid / 2)):
        evidence = mass @ density
        mass, total = move @ (mass * density / evidence), total + np.log(evidence)
    return float(total)


def maximum(returns: Array, near: Array, scales: Array) -> Array:
    """Returns the exact maximum, from values within a few of their scales of it."""
    found = minimize(lambda z: -exact(returns, near + scales * z), np.zeros(3), method="BFGS", options={"gtol": 1e-4})
    best: Array = near + scales * found.x
    return best


def _normal(x: Array, sd: Array | float) -> Array:
    density: Array = np.exp(-((x / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
    return density
