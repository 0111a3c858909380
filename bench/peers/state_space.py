"""Maximum likelihood for a local level, by statsmodels."""

import time

import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents

from bench.cases import Array


def fit(readings: Array, prior_sd: float, q: float, r: float) -> tuple[Array, float]:
    """Returns the deviations q and r, found from the given ones, and the seconds spent on them and their errors."""
    start = time.process_time()
    model = UnobservedComponents(readings, "local level", loglikelihood_burn=0)
    model.initialize_known(np.zeros(1), np.array([[prior_sd**2]]))
    result = model.fit(start_params=[r**2, q**2], cov_type="approx", maxiter=1000, disp=False)
    if not np.isfinite(result.bse).all():
        raise RuntimeError("statsmodels found no standard errors")
    return np.sqrt(result.params[::-1]), time.process_time() - start
