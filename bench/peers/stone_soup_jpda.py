"""Stone Soup's JPDA tracker, which starts a track from three detections and ends it when it grows vague."""

import time
from datetime import UTC, datetime, timedelta

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDA
from stonesoup.deleter.error import CovarianceBasedDeleter
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetMixtureTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

from bench.cases import Array


def run(scans: list[Array], noise: float, push: float, detection: float, density: float) -> tuple[list[Array], float]:
    """Returns the tracks' positions after each scan, and the CPU seconds."""
    sensor = LinearGaussian(ndim_state=4, mapping=(0, 2), noise_covar=noise**2 * np.eye(2))
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(push**2)] * 2))
    updater = KalmanUpdater(sensor)
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros((4, 1)), np.diag([0.0, 1, 0, 1])),
        measurement_model=sensor,
        deleter=UpdateTimeStepsDeleter(2),
        data_associator=GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=3)),
        updater=updater,
        min_points=3,
    )
    hypothesiser = PDAHypothesiser(
        predictor, updater, clutter_spatial_density=density, prob_detect=detection, prob_gate=0.9999
    )
    times = [datetime.fromtimestamp(0, UTC) + timedelta(seconds=k) for k in range(len(scans))]
    detections = [
        (now, {Detection(point, timestamp=now, measurement_model=sensor) for point in scan})
        for now, scan in zip(times, scans, strict=True)
    ]
    tracker = MultiTargetMixtureTracker(
        initiator=initiator,
        deleter=CovarianceBasedDeleter(covar_trace_thresh=30 * noise**2),
        detector=detections,
        data_associator=JPDA(hypothesiser),
        updater=updater,
    )
    start = time.process_time()
    listed = [np.array([np.ravel(t.state_vector)[[0, 2]] for t in tracks], dtype=float) for _, tracks in tracker]
    return listed, time.process_time() - start
