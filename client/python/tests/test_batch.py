"""A frame goes in batches, and gets what its rows would one by one."""

import asyncio
import contextlib
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pandas as pd
import pytest

import appf
import appf.aio
from appf import _batch, _table

LOG = pd.DataFrame(
    {"time": np.arange(40) / 4, "z": np.sin(np.arange(40)), "z.sd": [2, None] * 20, "push": [None, None, 1, -1] * 10}
)
LOG.loc[5, "z"] = None


@pytest.fixture
def one_by_one(client, walk):
    with client.create(walk) as session:
        return appf.to_frame(session.stream(LOG.to_dict("records")))


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(_table, "_BATCH_ROWS", 16)
    monkeypatch.setattr(_batch, "_SESSIONS_AT_ONCE", 2)


class Relay(grpc.GenericRpcHandler):
    """Forwards calls to the real server. It either lacks UpdateBatch, or loses every other reply to it."""

    def __init__(self, channel, old):
        self.channel, self.old, self.batches = channel, old, 0

    def service(self, details):
        def forward(request, context):
            reply = self.channel.unary_unary(details.method)(request)
            if details.method.endswith("/UpdateBatch"):
                self.batches += 1
                if self.batches % 2:
                    context.abort(grpc.StatusCode.UNAVAILABLE, "lost")
            return reply

        if details.method.endswith("/Observe"):
            return grpc.stream_stream_rpc_method_handler(lambda r, _: self.channel.stream_stream(details.method)(r))
        return None if self.old and "Batch" in details.method else grpc.unary_unary_rpc_method_handler(forward)


@contextlib.contextmanager
def relayed(server, *, old):
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
        relay = Relay(channel, old)
        proxy = grpc.server(ThreadPoolExecutor(2), [relay])
        relay.address = f"127.0.0.1:{proxy.add_insecure_port('127.0.0.1:0')}"
        proxy.start()
        try:
            yield relay
        finally:
            proxy.stop(None)


@pytest.mark.parametrize("old", [False, True])
def test_each_row_counts_once_despite_lost_replies_or_an_old_server(server, walk, one_by_one, old):
    with relayed(server, old=old) as relay, appf.Client(relay.address) as client, client.create(walk) as session:
        pd.testing.assert_frame_equal(session.filter(LOG), one_by_one, check_exact=True)
        assert session.estimate().revision == len(LOG)
        assert relay.batches == (0 if old else 6)


@pytest.mark.parametrize("old", [False, True])
def test_interleaved_tracks_are_filtered_apart_in_asyncio(server, walk, one_by_one, old):
    log = pd.concat([LOG.assign(track=name) for name in "abc"]).sort_index(kind="stable")

    async def run(address):
        async with appf.aio.Client(address) as client:
            return await client.filter(walk, log)

    with relayed(server, old=old) as relay:
        result = asyncio.run(run(relay.address))
    assert list(result.track) == list(log.track)
    for _, rows in result.groupby("track"):
        pd.testing.assert_frame_equal(rows.drop(columns="track"), one_by_one, check_exact=True)


def test_a_batch_that_the_server_cuts_short_is_sent_again(client, walk, monkeypatch):
    monkeypatch.undo()
    steps, query = [], appf.Query(moments=[{"x": 2}] * 500)
    log = {"time": np.arange(600), "z": np.ones(600)}
    result = client.filter(walk, log, query=query, progress=lambda *step: steps.append(step))
    assert len(steps) > 1 and steps[-1] == ("filtering", 600, 600)
    assert list(result.x) == list(client.filter(walk, log).x)


def test_a_refused_row_is_named_and_those_before_it_stay(client, walk):
    log = LOG.assign(time=LOG.time.where(LOG.index != 20, 0))
    with client.create(walk) as session:
        with pytest.raises(appf.Error, match="^row 21: .*time goes back") as refusal:
            session.filter(log)
        assert (refusal.value.code, session.estimate().revision) == (grpc.StatusCode.FAILED_PRECONDITION, 20)
        with pytest.raises(ValueError, match="track has 2 values"):
            session.filter(log.assign(track=log.index % 2))
    with pytest.raises(appf.Error, match="^row 21: .*time goes back"):
        client.filter(walk, log.assign(track=log.index % 2))


def test_an_interrupted_run_leaves_no_session(client, walk):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = len(client.sessions())
    with pytest.raises(KeyboardInterrupt):
        client.filter(walk, LOG.assign(track=LOG.index % 2), progress=interrupt)
    assert len(client.sessions()) == before


def test_the_function_needs_no_server_and_hides_no_builtin(walk, one_by_one):
    pd.testing.assert_frame_equal(appf.filter(walk, LOG), one_by_one, check_exact=True)
    names = {}
    exec("from appf import *", names)  # noqa: S102
    assert "smooth" in names and "filter" not in names
