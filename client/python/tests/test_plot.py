import numpy as np
import pytest
from numpy.testing import assert_allclose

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
