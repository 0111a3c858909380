import asyncio

import numpy as np
import pandas as pd
import pytest

import appf
import appf.aio

WALK = """\
state: [x]
dynamics: {diffusion: [{x: 1}]}
sensors: {gauge: {measures: {z: {value: x, sd: 1}}}}
prior: {time: 0, mean: {x: 0}, sd: {x: 1}}
"""
TIMES, READINGS = np.arange(1.0, 7.0), np.array([1, 0.5, 2, 3, 2.5, 4])


def exact(count=6):
    """The mean and the covariance of the first states, given their readings."""
    prior = 1 + np.minimum.outer(TIMES[:count], TIMES[:count])
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.eye(count))
    return covariance @ READINGS[:count], covariance


def test_tracks_are_smoothed_apart_and_exactly(client):
    log = pd.DataFrame({"time": TIMES.repeat(2), "track": ["a", "b"] * 6, "z": np.outer(READINGS, [1, -1]).ravel()})
    result = client.smoothing(WALK, log, query=appf.Query(quantiles=[0.5]), particle_rows=[2])
    mean, covariance = exact()
    frame = appf.smooth(WALK, log, query=appf.Query(quantiles=[0.5]))
    assert frame["x.q0.5"].to_numpy() == pytest.approx(frame.x.to_numpy())
    assert frame["x.sd"][::2].to_numpy() ** 2 == pytest.approx(covariance.diagonal())
    assert frame.x[frame.track == "a"].to_numpy() == pytest.approx(mean)
    assert frame.x[frame.track == "b"].to_numpy() == pytest.approx(-mean)
    assert result[2].quantiles[0, 0] == pytest.approx(mean[1])
    assert result.particles[2].covariances[0, 0, 0] == pytest.approx(covariance[1, 1])


def test_trajectories_have_the_joint_law(client):
    result = client.smoothing(WALK, {"time": TIMES, "z": READINGS}, trajectories=4000, seed=1)
    assert result.trajectories.shape == (4000, 6, 1)
    assert result.regimes is None
    assert np.cov(result.trajectories[:, :, 0].T) == pytest.approx(exact()[1], abs=0.05)


def test_a_session_with_a_lag_gives_what_the_job_does(client):
    want = [exact(min(row + 3, 6))[0][row] for row in range(6)]
    with client.create(WALK, lag=2) as session:
        rows = [row for t, z in zip(TIMES, READINGS, strict=True) for row in session.update(t, {"z": z}).smoothed]
        assert [row.time for row in rows] == [1, 2, 3, 4]
        rows += session.estimate(query=appf.Query(pending=True)).smoothed
    assert [row.mean[0] for row in rows] == pytest.approx(want)
    assert list(client.smooth(WALK, {"time": TIMES, "z": READINGS}, lag=2).x) == pytest.approx(want)


def test_a_row_at_fault_is_named(server):
    async def run():
        async with appf.aio.Client(server.address) as client:
            await client.smooth(WALK, {"time": [2, 1], "z": [0, 0]})

    with pytest.raises(appf.Error, match=r"row 2.*time goes back"):
        asyncio.run(run())
