"""Stone Soup's particle filter, resampling systematically when the effective size halves."""

import time
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import ESSResampler
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import ParticleState
from stonesoup.updater.particle import ParticleUpdater

from bench.cases import Array, Case, Run
from bench.peers import dynamics


class _Model:
    """As much of a transition model and of a measurement model as the filter calls."""

    def __init__(self, row: dynamics.Dynamics, random: np.random.Generator) -> None:
        self.row, self._random = row, random

    def function(self, state: Any, **_: Any) -> Any:
        x = np.asarray(state.state_vector)
        return StateVectors(self.row.move(x, self._random.standard_normal((self.row.normals, x.shape[1]))))

    def logpdf(self, _detection: Any, state: Any, **_: Any) -> Array:
        return self.row.log_likelihood(np.asarray(state.state_vector))


def run(case: Case, particles: int, seed: int) -> Run:
    rows, random = dynamics.of_rows(case), np.random.default_rng(seed)
    np.random.seed(seed)
    model, now = _Model(rows[0], random), datetime.fromtimestamp(0, UTC)
    predictor, updater = ParticlePredictor(model), ParticleUpdater(model, resampler=ESSResampler())
    start, means = time.process_time(), []
    x = random.normal(case.prior("mean"), case.prior("sd"), (particles, len(case.states))).T
    state = ParticleState(StateVectors(x), log_weight=np.full(particles, -np.log(particles)), timestamp=now)
    for model.row in rows:
        now += timedelta(seconds=1)  # The row knows its own interval.
        prediction = predictor.predict(state, timestamp=now)
        state = updater.update(SingleHypothesis(prediction, Detection(model.row.values, timestamp=now)))
        means.append(np.ravel(state.mean))
    return Run(np.array(means, dtype=float), time.process_time() - start)
