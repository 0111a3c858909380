import asyncio
import math

import numpy as np
import pandas as pd
import pytest

import appf
import appf.aio

MODEL = """\
state: [x]
parameters:
  mean: 1  # a guess
  r: 30
sensors:
  gauge:
    measures:
      z: {value: mean + x, sd: r}
prior: {mean: {x: 0}, sd: {x: 0}}
"""
FREE = {"mean": None, "r": (0, None)}


@pytest.fixture
def log():
    return pd.DataFrame({"time": np.arange(200) / 10, "z": np.random.default_rng(1).normal(5, 2, 200)})


def test_a_fit_has_the_closed_form_and_its_model_passes(client, log):
    steps = []
    fit = client.fit(MODEL, log, FREE, progress=steps.append)
    sd = log.z.std(ddof=0)
    assert fit.converged
    assert fit.parameters == pytest.approx({"mean": log.z.mean(), "r": sd}, abs=1e-3)
    assert fit.standard_errors == pytest.approx({"mean": sd / math.sqrt(200), "r": sd / 20}, rel=0.01)
    assert fit.correlations == pytest.approx(np.eye(2), abs=0.01)
    assert f"mean: {fit.parameters['mean']}  # a guess" in fit.model_text
    assert steps[0].log_likelihood < steps[-1].log_likelihood
    assert client.diagnose(fit.model, log).consistent
    assert client.diagnose(fit.model_text, log).consistent


def test_a_diagnosis_names_the_factor(client, log):
    diagnosis = client.diagnose(MODEL.replace("mean: 1 ", "mean: 5 ").replace("r: 30", "r: 0.6"), log)
    factor = math.sqrt(((log.z - 5) ** 2).mean()) / 0.6
    assert not diagnosis.consistent
    assert diagnosis.sensors["gauge"].measures["z"].sd_factor == pytest.approx(factor, rel=1e-3)
    assert str(diagnosis) == f"gauge: The sd of z looks {factor:.1f} times too small."


def test_every_form_of_the_observations_gives_the_same_fit(client, log):
    log.loc[7, "z"] = math.nan
    rows = log.to_dict("records")
    forms = [
        log.set_index("time"),
        log.assign(sensor="gauge", time=pd.to_datetime(log.time, unit="s", utc=True)),
        log.assign(track=log.index % 3).astype({"z": "Float64"}),
        {"time": list(log.time), "gauge.z": np.ma.masked_invalid(log.z.to_numpy())},
        rows,
        log.to_numpy(),
        log.itertuples(index=False),
        [(row["time"], {"z": row["z"]}) for row in rows],
        [appf.Observation(row["time"], reports=[appf.Report({"z": row["z"]}, "gauge")]) for row in rows],
    ]
    want = client.fit(MODEL, log, FREE).log_likelihood
    assert [client.fit(MODEL, form, FREE).log_likelihood for form in forms] == pytest.approx([want] * len(forms))


def test_columns_set_the_noise_and_the_parameters(client, log):
    fit = client.fit(MODEL, log.assign(**{"z.sd": 4.0}), ["mean", "r"])
    assert fit.standard_errors["mean"] == pytest.approx(4 / math.sqrt(200), rel=0.01)
    assert math.isnan(fit.standard_errors["r"])
    assert "the observations set it" in str(client.fit(MODEL, log.assign(mean=5), ["mean", "r"]))


def test_the_functions_need_no_server(client, log):
    fit = appf.fit(MODEL, log, FREE)
    assert fit.parameters == client.fit(MODEL, log, FREE).parameters
    assert appf.diagnose(fit.model, log).consistent


def test_a_search_that_stops_short_warns(client, log):
    with pytest.warns(UserWarning, match="not converged"):
        assert not client.fit(MODEL, log, FREE, max_runs=3).converged


def test_no_rows_are_refused(client, log):
    with pytest.raises(ValueError, match="no rows"):
        client.fit(MODEL, log[:0], FREE)


def test_an_exception_cancels_the_job_and_frees_its_place(start_server, log):
    def interrupt(_):
        raise KeyboardInterrupt

    long = {"time": np.arange(20_000), "z": np.resize(log.z, 20_000)}
    with appf.Client(start_server("--max-jobs=1").address, patience=5) as client:
        with pytest.raises(KeyboardInterrupt):
            client.fit(
                MODEL + "dynamics: {diffusion: [{x: 1}]}", long, FREE, method="sir", progress=interrupt, particles=50
            )
        assert client.fit(MODEL, log, FREE).converged


def test_asyncio_gives_the_same(server, client, log):
    async def run():
        async with appf.aio.Client(server.address) as other:
            return await asyncio.gather(
                other.fit(MODEL, log, FREE, profile=True), other.diagnose(MODEL, log, quick=True)
            )

    fit, diagnosis = asyncio.run(run())
    assert fit.intervals == client.fit(MODEL, log, FREE, profile=True).intervals
    assert str(diagnosis) == str(client.diagnose(MODEL, log, quick=True))
