import datetime as dt
import json
import math
import pickle
from decimal import Decimal

import grpc
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import appf
from appf.v1 import observation_pb2, service_pb2, service_pb2_grpc


def test_the_stubs_work_alone(server, walk):
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
        stub = service_pb2_grpc.FilterServiceStub(channel)
        session = stub.CreateSession(service_pb2.CreateSessionRequest(model_text=json.dumps(walk))).session
        observation = observation_pb2.Observation(time_nanos=0, values={"z": 2})
        reply = stub.Update(service_pb2.UpdateRequest(session_id=session.session_id, observation=observation))
    assert_allclose(reply.estimate.mean, [1])


def test_an_estimate_is_the_kalman_answer(client, walk):
    with client.create(walk) as session:
        assert session.estimate().time is None
        e = session.update(3, {"z": 2})
        assert (e.time, e.status, e.state, e.warnings, e.diagnostics.particles) == (3, "accepted", ("x",), (), 1)
        assert_allclose([e.mean[0], e.covariance[0, 0], e.sd[0] ** 2], [1, 0.5, 0.5])
        assert_allclose(e.log_likelihood, -1 - math.log(4 * math.pi) / 2)
        assert (e.innovations[0].sensor, e.innovations[0].normalised_square) == ("gauge", pytest.approx(2))
        assert_allclose(session.forecast(5).covariance, [[2.5]])
        assert_allclose(session.update(4, {"push": 2}).covariance, [[1.5]])
        assert_allclose(session.predict(5).mean, [3])
        assert session.describe().parameters["push"] == 2


@pytest.mark.parametrize(
    ("arguments", "mean"),
    [
        ({"values": np.array([2, 4])}, [1, 2]),
        ({"values": [np.nan, 0]}, [0, 0]),
        ({"values": np.ma.array([2, 4], mask=[False, True])}, [1, 0]),
        ({"values": {"east": np.float32(2), "north": None}}, [1, 0]),
        ({"values": pd.Series({"north": 4, "east": pd.NA})}, [0, 2]),
        ({"values": [2, np.nan], "sensor": "gps", "sd": [3, 3]}, [0.2, 0]),
        ({"values": {"east": 2}, "sd": [3, 1]}, [0.2, 0]),
        ({"values": {"gps.east": 2}, "sd": {"gps.east": 3}}, [0.2, 0]),
        ({"values": {"north": 4, "east": 2}, "covariance": np.diag([3, 1])}, [1, 1]),
        ({"reports": [appf.Report({"east": 3}), appf.Report({"east": 3})]}, [2, 0]),
    ],
)
def test_ways_to_give_values(client, plane, arguments, mean):
    with client.create(plane) as session:
        assert_allclose(session.update(0, **arguments).mean, mean, atol=1e-12)


def test_candidates_in_clutter(client, plane):
    plane["sensors"]["gps"]["clutter"] = {"detection_probability": 1, "density": 0.1}
    with client.create(plane) as session:
        associations = session.update(0, candidates=np.array([[0, 0], [2, 0]])).innovations[0].associations
    assert_allclose(associations, np.array([math.e, 1]) / (math.e + 1))


@pytest.mark.parametrize(
    ("time", "nanos"),
    [
        (1800000000.001, 1800000000_001000000),
        (np.float32(0.1), 100000000),
        (np.int64(-3), -3_000000000),
        (Decimal("1800000000.000000001"), 1800000000_000000001),
        ("1e-9", 1),
        ("2027-01-15T09:00:00.000000001+01:00", 1800000000_000000001),
        (dt.datetime.fromisoformat("2027-01-15 08:00:00.000001"), 1800000000_000001000),
        (dt.date(1970, 1, 2), 86400_000000000),
        (pd.Timestamp("2027-01-15 09:00:00.000000001+01:00"), 1800000000_000000001),
        (pd.Timestamp("1969-12-31 23:59:59.999999999"), -1),
        (np.datetime64("2027-01-15T08:00:00.000000001"), 1800000000_000000001),
        (np.datetime64("1970-01-02"), 86400_000000000),
        (np.timedelta64(-1500, "ms"), -1_500000000),
        (pd.Timedelta(1001), 1001),
    ],
)
def test_times_are_exact(client, walk, time, nanos):
    with client.create(walk) as session:
        assert session.predict(time).time_nanos == nanos


@pytest.mark.parametrize(
    "time", [math.nan, math.inf, 1e10, pd.NaT, pd.NA, None, "soon", "1/0", np.datetime64("9999-01-01")]
)
def test_bad_times_are_refused(client, walk, time):
    with client.create(walk) as session, pytest.raises(ValueError, match="time"):
        session.predict(time)


def test_summaries(client, plane):
    query = appf.Query(
        modes=True, quantiles=np.array([0.5, 0.975]), moments=[{"x": 4}], regions=[{"x": (0, None)}, "x > 0 and y < 0"]
    )
    with client.create(plane, tests=["x^2 + y^2"]) as session:
        e = session.estimate(query=query)
    assert_allclose(e.quantiles, [[0, 0], [1.959964] * 2], atol=1e-6)
    assert_allclose([*e.moments, *e.expectations], [3, 2])
    assert_allclose(e.probabilities, [0.5, 0.25], atol=1e-3)
    assert_allclose(e.modes[0].covariance, np.eye(2))
    assert pickle.loads(pickle.dumps(e)).diagnostics.particles == 1


def test_particles_and_a_likelihood_computed_here(client, plane):
    with client.create(plane, method="sir", particles=100_000, seed=1) as session:
        assert_allclose(session.particles().covariances, [np.eye(2)])
        session.predict(0)
        cloud = session.particles()
        assert (len(cloud), cloud.means.shape, cloud.covariances) == (100_000, (100_000, 2), None)
        log_likelihood = -((cloud.means[:, 1] - 2) ** 2) / 2
        assert_allclose(session.reweight(cloud, log_likelihood).mean, [0, 1], atol=0.03)
        with pytest.raises(appf.Error) as stale:
            session.reweight(cloud, log_likelihood)
        assert stale.value.code == grpc.StatusCode.ABORTED


def test_reset(client, plane):
    with client.create(plane) as session:
        e = session.reset([5, 6], covariance=[[2, 1], [1, 2]], time=7)
        assert (e.status, e.time, list(e.mean)) == ("reset", 7, [5, 6])
        assert_allclose(e.covariance, [[2, 1], [1, 2]])
        assert list(session.reset().mean) == [0, 0]


def test_forms_of_a_model(client, walk, tmp_path):
    path = tmp_path / "walk.yaml"
    path.write_text(json.dumps(walk), encoding="utf-16")
    with client.create(walk) as session:
        message = session.describe().model
    walk["prior"] = {"mean": {"x": np.int64(0)}, "covariance": np.eye(1)}
    for model in [path, str(path), path.read_text(encoding="utf-16"), message, walk]:
        with client.create(model) as session:
            assert_allclose(session.update(0, 2).mean, [1])
    with pytest.raises(FileNotFoundError):
        client.create("no-such-model.yaml")


def test_options_reach_the_server(client, walk):
    paper = {"leap": "three-step", "cubature_degree": 3}
    with client.create(walk, method="appf", tolerance=0.05, paper=paper, ttl=dt.timedelta(hours=1)) as session:
        found = session.describe()
    assert (found.options.tolerance, found.options.paper.cubature_degree, found.ttl.seconds) == (0.05, 3, 3600)
    assert "LEAP_THREE_STEP" in str(found.options)
    with pytest.raises(ValueError, match="appf-kernel, appf, ppf"):
        client.create(walk, method="ukf")


def test_only_unnamed_sessions_end_with_their_block(client, walk):
    name = "ship №7 / 50%"
    with client.create(walk) as temporary, client.create(walk, session_id=name) as named:
        named.update(0, 2)
    ids = [s.session_id for s in client.sessions()]
    assert name in ids and temporary.id not in ids
    with pytest.raises(appf.AlreadyExistsError):
        client.create(walk, session_id=name)
    assert client.create(walk, session_id=name, allow_existing=True).estimate().revision == 1
    with client.import_session(client.session(name).export()) as copy:
        assert copy.update(1, 3).mean == named.update(1, 3).mean
    client.delete_session(name)
    with pytest.raises(appf.NotFoundError):
        named.estimate()


def test_a_repeated_request_id_counts_once(client, walk):
    with client.create(walk) as session:
        assert [session.update(0, 2, request_id="first").revision for _ in range(2)] == [1, 1]


def test_errors_carry_the_servers_message(client, walk):
    with pytest.raises(appf.InvalidArgumentError, match="line 2"):
        client.create("state: [x]\ndynamics: {drift: {x: speed}}\nprior: {mean: {x: 0}, sd: {x: 1}}")
    with client.create(walk) as session:
        with pytest.raises(appf.InvalidArgumentError, match="zz") as refusal:
            session.update(0, {"zz": 1})
        assert pickle.loads(pickle.dumps(refusal.value)).code == grpc.StatusCode.INVALID_ARGUMENT
        with pytest.raises(ValueError, match="2 values for gauge.z"):
            session.update(0, [1, 2])
        assert session.estimate().revision == 0
