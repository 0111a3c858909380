"""FilterPy's unscented Kalman filter."""

import time

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from bench.cases import Array, Case, Run
from bench.peers import dynamics


def _kick_covariance(row: dynamics.Dynamics, x: Array, noises: int) -> Array:
    units = np.eye(noises)
    around = np.repeat(x[:, None], noises, axis=1)
    spread = (row.kick(around, units) - row.kick(around, -units)) / 2
    return spread @ spread.T


def run(case: Case) -> Run:
    """Predicts once for each flow of the scheme, so that the noise passes through the dynamics."""
    rows, n = dynamics.of_rows(case), len(case.states)
    # With these weights none is negative, and in up to three states the fourth moments are right.
    points = MerweScaledSigmaPoints(n, alpha=1, beta=0, kappa=max(3 - n, 0))
    ukf = UnscentedKalmanFilter(n, len(case.measures), dt=1, hx=None, fx=None, points=points)
    ukf.x, ukf.P = case.prior("mean"), np.diag(case.prior("sd") ** 2 + 1e-12)
    ukf.Q = np.zeros((n, n))
    start, means = time.process_time(), []
    for row in rows:
        for flow, kick in row.stages(np.zeros(row.normals)):
            if kick is not None:
                ukf.P = ukf.P + _kick_covariance(row, ukf.x, len(kick))
            ukf.predict(dt=flow, fx=row.flow)
        # Observing that the residuals are zero keeps the angles away from their seam.
        ukf.update(np.zeros(len(row.values)), R=np.diag(row.deviations**2), hx=row.residuals)
        means.append(ukf.x)
    return Run(np.array(means), time.process_time() - start)
