"""The bootstrap and SQMC filters of the particles library, with its default resampling."""

import time

import numpy as np
import particles
from scipy.fft import idct
from scipy.special import ndtri

from bench.cases import Array, Case, Run
from bench.peers import dynamics


class _Model(particles.FeynmanKac):
    """Time 0 is the prior, and time t the t-th row. The library puts particles on the first axis."""

    def __init__(self, case: Case, seed: int) -> None:
        self._rows, self._random = dynamics.of_rows(case), np.random.default_rng(seed)
        self._mean, self._deviation = case.prior("mean"), case.prior("sd")
        self.T = 1 + len(self._rows)
        self.du = max(2, len(self._mean), *(row.normals for row in self._rows))

    def _prior(self, normals: Array) -> Array:
        # The Hilbert sort of SQMC divides by each coordinate's spread.
        x: Array = self._mean + np.maximum(self._deviation, 1e-9) * normals
        return x[:, 0] if len(self._mean) == 1 else x

    def _move(self, t: int, x: Array, normals: Array) -> Array:
        return self._rows[t - 1].move(np.ascontiguousarray(np.atleast_2d(x.T)), normals).T.reshape(x.shape)

    def M0(self, n: int) -> Array:
        return self._prior(self._random.standard_normal((n, len(self._mean))))

    def M(self, t: int, x: Array) -> Array:
        return self._move(t, x, self._random.standard_normal((self._rows[t - 1].normals, len(x))))

    def Gamma0(self, u: Array) -> Array:
        return self._prior(ndtri(u[:, : len(self._mean)]))

    def Gamma(self, t: int, x: Array, u: Array) -> Array:
        return self._move(t, x, _bridge(ndtri(u.T[: self._rows[t - 1].normals]), self._rows[t - 1].noises))

    def logG(self, t: int, _previous: Array, x: Array) -> Array:
        return self._rows[t - 1].log_likelihood(np.atleast_2d(x.T)) if t else np.zeros(len(x))


def _bridge(normals: Array, noises: int) -> Array:
    """Rotates the normals so that the first, best spread, coordinates set the path's coarse shape."""
    if not normals.size:
        return normals
    rotated: Array = idct(normals.reshape(-1, noises, normals.shape[1]), axis=0, norm="ortho")
    return rotated.reshape(normals.shape)


def run(case: Case, size: int, seed: int, quasi: bool) -> Run:
    np.random.seed(seed)
    smc = particles.SMC(fk=_Model(case, seed), N=size, qmc=quasi, collect="off")
    start = time.process_time()
    means = [np.atleast_1d(smc.W @ smc.X) for _ in smc]
    return Run(np.array(means[1:]), time.process_time() - start)
