"""FilterPy's linear Kalman filter."""

import time

import numpy as np
from filterpy.kalman import KalmanFilter

from bench.cases import Array, Run


def run(readings: Array, transition: Array, noise: Array, sensor: Array, error: Array, prior: Array) -> Run:
    """Predicts and updates for each row, from a prior with the mean zero, and keeps the means and covariances."""
    start = time.process_time()
    kalman = KalmanFilter(dim_x=len(transition), dim_z=len(sensor))
    kalman.F, kalman.Q, kalman.H, kalman.R = transition, noise, sensor, error
    kalman.x, kalman.P = np.zeros(len(transition)), prior
    means = kalman.batch_filter(readings)[0]
    return Run(means, time.process_time() - start)
