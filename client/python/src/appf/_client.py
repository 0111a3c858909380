"""The blocking client."""

import contextlib
import functools
import queue
import time
from collections.abc import Callable, Generator, Iterable
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import grpc

from appf import _operations as operations
from appf._analysis import Analysis
from appf._connection import TLS, Connection, Outage
from appf._errors import Error, UnavailableError
from appf._frames import frame_like, rows_of
from appf._requests import Query, Row
from appf._results import Estimate
from appf._stream import Ledger
from appf.v1.service_pb2 import ObserveRequest

if TYPE_CHECKING:
    import pandas as pd

Owner = TypeVar("Owner", bound=operations.Connected)
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _blocking(
    operation: Callable[Concatenate[Owner, Arguments], operations.Steps[Result]],
) -> Callable[Concatenate[Owner, Arguments], Result]:
    @functools.wraps(operation)
    def method(owner: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        steps, reply = operation(owner, *args, **kwargs), None
        while True:
            try:
                call = steps.send(reply)
            except StopIteration as done:
                return done.value  # type: ignore[no-any-return]
            reply = _perform(owner._connection, call)

    return method


def _perform(connection: Connection, call: operations.Call) -> Any:
    outage = Outage(connection)
    while True:
        try:
            reply = list(call.start(connection)) if call.streams_replies else call.start(connection)
        except grpc.RpcError as failure:
            time.sleep(outage.pause_after(failure))
        else:
            outage.end()
            return reply


class _Link:
    """One Observe call."""

    def __init__(self, session: "Session", opening: list[ObserveRequest]) -> None:
        self.requests: queue.SimpleQueue[ObserveRequest | None] = queue.SimpleQueue()
        self.send(opening)
        connection = session._connection
        self.replies = connection.stub.Observe(iter(self.requests.get, None), metadata=connection.metadata(session.id))

    def send(self, requests: list[ObserveRequest]) -> None:
        for request in requests:
            self.requests.put(request)

    def finish(self, closing: ObserveRequest) -> None:
        self.requests.put(closing)
        self.requests.put(None)
        with contextlib.suppress(grpc.RpcError):
            list(self.replies)

    def drop(self) -> None:
        self.replies.cancel()
        self.requests.put(None)


class Session(operations.BaseSession):
    """One filter on the server. Get one from a `Client`."""

    update = _blocking(operations.update)
    predict = _blocking(operations.predict)
    forecast = _blocking(operations.forecast)
    estimate = _blocking(operations.estimate)
    reset = _blocking(operations.reset)
    particles = _blocking(operations.particles)
    reweight = _blocking(operations.reweight)
    describe = _blocking(operations.describe)
    export = _blocking(operations.export)
    delete = _blocking(operations.delete)

    def stream(
        self, rows: "Iterable[Row] | pd.DataFrame", *, query: Query | None = None, window: int | None = None
    ) -> Generator[Estimate, None, None]:
        """Yields an estimate for each row. If the connection breaks it resumes, and applies each row once.

        Up to `window` rows are sent ahead of their estimates: 64 of a list or a frame, and 1 of an
        iterator, which may be live. If you stop early, those may have been applied.
        """
        source = rows_of(rows)
        ledger, remaining = Ledger(self, source, query, window), iter(source)
        link = _Link(self, ledger.opening())
        try:
            while True:
                link.send(ledger.unsent())
                while ledger.has_room():
                    try:
                        ledger.add(next(remaining))
                    except Exception as failure:  # noqa: BLE001
                        ledger.end(failure)
                    link.send(ledger.unsent())
                if not ledger.pending:
                    break
                try:
                    estimate = ledger.accept(next(link.replies, None))
                except (grpc.RpcError, UnavailableError) as failure:
                    link.drop()
                    time.sleep(ledger.pause_after(failure))
                    link, estimate = _Link(self, ledger.opening()), None
                if estimate:
                    yield estimate
            link.finish(ledger.closing())
        finally:
            link.drop()
        ledger.raise_source_failure()

    def filter(self, frame: "pd.DataFrame") -> "pd.DataFrame":
        """Streams a frame with the columns of an observation file, and returns `to_frame` of it with the same index."""
        return frame_like(frame, self.stream(frame))

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # A failure to tidy up must not hide the error that ended the block.
        if self._temporary and kind is not UnavailableError:
            with contextlib.suppress(*([Error] if kind else [])):
                self.delete()


class Client(operations.BaseClient[Session], Analysis):
    """A connection to the server at HOST:PORT, which threads may share.

    `timeout` bounds each try of a call, streams apart. `patience` is how long to keep retrying while
    the server is out of reach or overloaded: by default a minute, or a second until it has first
    answered. Both are in seconds. Without TLS a token travels in the clear.
    """

    _session_type = Session

    def __init__(
        self,
        address: str = "127.0.0.1:50051",
        *,
        tls: TLS | None = None,
        token: str | None = None,
        timeout: float | None = None,
        patience: float | None = None,
    ) -> None:
        self._connection = Connection(grpc, address, tls, token, timeout, patience)

    create = _blocking(operations.create)
    session = _blocking(operations.session)
    sessions = _blocking(operations.sessions)
    import_session = _blocking(operations.import_session)
    delete_session = _blocking(operations.delete_session)

    def close(self) -> None:
        """Closes the connection. Sessions stay on the server."""
        self._connection.closed = True
        self._connection.channel.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
