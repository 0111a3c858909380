"""The bookkeeping of a stream that resumes, without its I/O."""

from collections import deque
from collections.abc import Sized

import grpc

from appf._connection import Outage
from appf._errors import UnavailableError, status_of
from appf._operations import BaseSession, new_id
from appf._requests import Query, Row, query_message
from appf._results import Estimate, estimate_from
from appf.v1.service_pb2 import ObserveRequest, ObserveResponse

_MAX_WINDOW = 64


class Ledger:
    """The observations that await their estimates. After a break they are all sent again."""

    def __init__(self, session: BaseSession, rows: object, query: Query | None, window: int | None) -> None:
        if window is None:
            # Reading ahead of a live source would hold its estimates back.
            window = _MAX_WINDOW if isinstance(rows, Sized) else 1
        if not 1 <= window <= _MAX_WINDOW:
            raise ValueError(f"the window is {window}, and must be from 1 to {_MAX_WINDOW}")
        self._session, self._query, self._window = session, query_message(query), window
        self._id = new_id()
        self._received = 0
        self._ended = False
        self._source_failure: Exception | None = None
        self.pending: deque[ObserveRequest] = deque()
        self._outage = Outage(session._connection)
        # The first `_sent` of the pending requests are on the present link. `_singly` allows it only one.
        self._sent = 0
        self._singly = False

    def has_room(self) -> bool:
        return not self._ended and len(self.pending) < self._window

    def add(self, row: Row) -> None:
        request = ObserveRequest(
            sequence=self._received + len(self.pending) + 1,
            acknowledged=self._received,
            observation=self._session._encoder.row(row),
            query=self._query,
        )
        self.pending.append(request)

    def unsent(self) -> list[ObserveRequest]:
        """Returns the requests to send now."""
        end = min(len(self.pending), 1) if self._singly else len(self.pending)
        requests, self._sent = [self.pending[i] for i in range(self._sent, end)], end
        return requests

    def pause_after(self, failure: grpc.RpcError | UnavailableError) -> float:
        """Returns the seconds to wait before resuming, or raises the error to report.

        After a reset, a refusal may have overtaken the estimates of the rows before it. The server
        repeats those if it gets the rows one by one, and then refuses the same row again.
        """
        if isinstance(failure, grpc.RpcError) and self._sent > 1:
            status = status_of(failure)
            if status.reset and not status.transient:
                self._singly = True
                return 0
        return self._outage.pause_after(failure)

    def end(self, failure: Exception) -> None:
        """Notes why no more rows come. A failure waits until the rows before it have their estimates."""
        self._ended = True
        if not isinstance(failure, StopIteration | StopAsyncIteration):
            self._source_failure = failure

    def raise_source_failure(self) -> None:
        if self._source_failure:
            raise self._source_failure

    def opening(self) -> list[ObserveRequest]:
        """Returns the first requests of a new link."""
        self._sent = 0
        return [ObserveRequest(session_id=self._session.id, stream_id=self._id), *self.unsent()]

    def closing(self) -> ObserveRequest:
        """Lets the server forget the replies that it keeps."""
        return ObserveRequest(acknowledged=self._received)

    def accept(self, response: object) -> Estimate | None:
        """Returns the oldest observation's estimate, or None for the reply to an opening."""
        if not isinstance(response, ObserveResponse):
            raise UnavailableError("the stream ended early", grpc.StatusCode.UNAVAILABLE)
        if not response.HasField("estimate"):
            return None
        self._outage.end()
        self.pending.popleft()
        self._sent -= 1
        self._singly = self._singly and response.replayed
        self._received += 1
        return estimate_from(response.estimate, self._session.state)
