import asyncio
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import appf
import appf.aio

ROWS = [(t, float(np.sin(t))) for t in range(300)]


def summary(estimates):
    return [(e.revision, e.mean[0], e.log_likelihood) for e in estimates]


@pytest.fixture
def uninterrupted(client, walk):
    with client.create(walk) as session:
        return summary(session.update(*row) for row in ROWS)


@pytest.mark.parametrize("name", ["control-input", "gated-outlier", "late-arrival", "missing-value", "epoch-times"])
def test_a_frame_gives_the_reference(client, cases, name):
    case = cases / "edge" / name
    reference = [json.loads(line) for line in (case / "reference.jsonl").read_text().splitlines()]
    with client.create(case / "model.yaml") as session:
        result = session.filter(pd.read_csv(case / "observations.csv"))
    assert list(result["status"]) == [row["status"] for row in reference]
    assert_allclose(result[list(session.state)], [row["mean"] for row in reference], atol=1e-7)
    assert_allclose(result[f"{session.state[0]}.sd"] ** 2, [row["covariance"][0][0] for row in reference], rtol=1e-6)


def test_a_frame_with_dates_sensors_and_noise(client, walk):
    index = pd.to_datetime(["2024-03-31 01:59:59", "2024-03-31 03:00:00"]).tz_localize("Europe/Paris")
    frame = pd.DataFrame({"sensor": ["gauge", None], "z": [2, None], "z.sd": [3, 3]}, index=index)
    with client.create(walk) as session:
        result = session.filter(frame)
        assert session.estimate().datetime == index[1]
        with pytest.raises(ValueError, match="column named time"):
            session.filter(frame.reset_index(drop=True))
    assert result.index.equals(index) and list(result["time"]) == list(index)
    assert_allclose(result[["x", "x.sd"]], [[0.2, 0.9**0.5], [0.2, 1.9**0.5]])


def test_forms_of_a_row(client, walk, uninterrupted):
    frame = pd.DataFrame(ROWS, columns=["time", "z"])
    for rows in [
        np.array(ROWS),
        frame.itertuples(index=False),
        ({"time": str(t), "z": repr(z), "push": ""} for t, z in ROWS),
        [appf.Observation(t, {"z": z}) for t, z in ROWS],
    ]:
        with client.create(walk) as session:
            assert summary(session.stream(rows)) == uninterrupted


def test_a_live_source_sees_each_estimate_before_its_next_row(client, walk):
    seen = []

    def source():
        for t in range(5):
            assert len(seen) == t
            yield t, 1

    with client.create(walk) as session:
        seen.extend(session.stream(source()))
    assert len(seen) == 5


@pytest.mark.parametrize(("bad", "message"), [((2, "high"), "high"), ((0, 1), "time goes back")])
def test_rows_before_a_bad_one_get_their_estimates(client, walk, bad, message):
    times = []
    with client.create(walk) as session:
        with pytest.raises((ValueError, appf.Error), match=message):
            times.extend(e.time for e in session.stream([(0, 1), (1, 1), bad, (3, 1)]))
        assert (times, session.estimate().time) == ([0, 1], 1)


@pytest.mark.parametrize("window", [1, 64])
def test_a_stream_survives_kills(start_server, tmp_path, walk, uninterrupted, window):
    server, estimates = start_server("--data-dir", tmp_path / "data"), []
    with appf.Client(server.address) as client, client.create(walk) as session:
        for estimate in session.stream(ROWS, window=window):
            estimates.append(estimate)
            if len(estimates) % 100 == 0:
                server.restart()
        assert session.estimate().revision == len(ROWS)
    assert summary(estimates) == uninterrupted


def test_asyncio_survives_kills(start_server, tmp_path, walk, uninterrupted):
    server = start_server("--data-dir", tmp_path / "data")

    async def live():
        for row in ROWS:
            yield row

    async def run(client, rows, kills):
        estimates = []
        async with await client.create(walk) as session:
            async for estimate in session.stream(rows):
                estimates.append(estimate)
                if len(estimates) in kills:
                    server.restart()
            async with await client.import_session(await session.export()) as copy:
                assert (await copy.particles()).means[0, 0] == estimates[-1].mean[0]
        return summary(estimates)

    async def main():
        async with appf.aio.Client(server.address) as client:
            results = await asyncio.gather(run(client, ROWS, [10, 150, 300]), run(client, live(), [200]))
            assert await client.sessions() == []
            return results

    assert asyncio.run(main()) == [uninterrupted] * 2


def test_asyncio_frames_and_errors(server, walk):
    async def main():
        async with appf.aio.Client(server.address) as client, await client.create(walk) as session:
            assert_allclose((await session.filter(pd.DataFrame({"time": [0], "z": [2]})))["x"], [1])
            with pytest.raises(appf.InvalidArgumentError, match="zz"):
                await session.update(1, {"zz": 1})
            with pytest.raises(appf.InvalidArgumentError, match="zz"):
                await session.filter(pd.DataFrame({"time": range(100), "zz": 2}))

    asyncio.run(main())


def test_a_server_that_stays_away(start_server, walk):
    server = start_server()
    with appf.Client(server.address, patience=0.1) as client:
        session = client.create(walk)
        server.kill()
        with pytest.raises(appf.UnavailableError):
            session.update(0, 1)
        with pytest.raises(appf.UnavailableError):
            list(session.stream(ROWS))


def test_a_server_that_never_was(start_server):
    server = start_server()
    server.kill()
    with appf.Client(server.address, patience=0.1) as client, pytest.raises(appf.UnavailableError, match="appf serve"):
        client.sessions()
