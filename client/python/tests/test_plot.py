import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import appf
import appf.plot


def test_bands_and_ellipses_hold_95_percent(client, plane):
    with client.create(plane) as session:
        estimates = [session.predict(0), session.predict(1)]
    band = appf.plot.bands(estimates, "y").collections[0].get_paths()[0].vertices
    assert_allclose(np.abs(band[:, 1]), 1.96, atol=1e-3)
    ellipse = appf.plot.track(estimates, "x", "y").patches[0].get_xy()
    assert_allclose(1 - np.exp(-np.sum(ellipse**2, axis=1) / 2), 0.95, atol=1e-6)
    with pytest.raises(ValueError, match="states: x, y"):
        appf.plot.bands(estimates, "z")


@pytest.mark.parametrize(("options", "error"), [({}, 1e-4), ({"method": "sir", "particles": 5000}, 0.05)])
def test_density_is_the_marginal(client, plane, options, error):
    with client.create(plane, **options) as session:
        session.predict(0)
        particles = session.particles()
    x, height = appf.plot.density(particles, "x").lines[0].get_data()
    assert_allclose(height, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), atol=error)
    assert appf.plot.density(particles, "x", "y").collections


def test_modes_and_observations_are_drawn(client, walk):
    walk["sensors"]["gauge"]["measures"]["z"] = {"value": "x^2", "sd": 0.5}
    walk["dynamics"], walk["prior"]["sd"] = {"diffusion": [{"x": 0.1}]}, {"x": 3}
    with client.create(walk) as session:
        estimates = [session.update(t, {"z": 9}, query=appf.Query(modes=True)) for t in range(3)]
    *modes, observed = appf.plot.bands(estimates, "x", observed=[3, 3, 3]).lines
    assert_allclose(sorted(list(line.get_ydata()) for line in modes), [[-3] * 3, [3] * 3], atol=0.05)
    assert list(observed.get_ydata()) == [3, 3, 3]
    assert len(appf.plot.track(estimates, "x", "x").patches) == 2


def test_a_row_of_kernels_has_no_ripples():
    row = appf.Particles(("x",), 0, 0, np.full(21, -np.log(21)), 3 * np.arange(21.0)[:, None], np.ones((21, 1, 1)))
    x, height = appf.plot.density(row, "x").lines[0].get_data()
    assert_allclose(height[(x > 20) & (x < 40)], 1 / 63, rtol=0.03)


def test_a_picture_of_a_frame_is_that_of_its_file(walk, tmp_path):
    frame = pd.DataFrame({"reading": [1.0, None, 2.5]}, index=pd.date_range("2024-01-31", periods=3, freq="s"))
    (tmp_path / "log.csv").write_text("time,z\n2024-01-31 00:00:00,1\n2024-01-31 00:00:01,\n2024-01-31 00:00:02,2.5")
    drawn = appf.plot.picture(walk, frame, rename={"reading": "z"}, sort=True, out=tmp_path / "run.svg")
    assert drawn == appf.plot.picture(walk, tmp_path / "log.csv", out=tmp_path / "file.svg")
    assert "observations" in drawn._repr_svg_()
    with pytest.raises(ValueError, match="--states"):
        appf.plot.picture(walk, frame, states=["y"])


def test_a_picture_of_a_diagnosis_from_arrays(walk, tmp_path):
    log = {"time": np.arange(50), "z": np.random.default_rng(1).normal(size=50).cumsum()}
    assert (
        "autocorrelation" in appf.plot.picture(walk, log, kind="diagnosis", out=tmp_path / "d.svg")._repr_svg_().lower()
    )
