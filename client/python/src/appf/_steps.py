"""What an operation may ask of a client.

An operation is a generator that yields these requests, and is sent their replies or thrown their failures. It does no
I/O with the server, and so serves both the blocking client and the one for asyncio.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from appf._connection import Connection
from appf._requests import Query
from appf.v1 import observation_pb2
from appf.v1.analysis_pb2_grpc import AnalysisServiceStub

Result = TypeVar("Result")


@dataclass(frozen=True)
class Call:
    """An RPC that is safe to repeat. A list stands for a stream, of requests or of replies.

    The client's timeout applies only if it is `timed`.
    """

    method: str
    request: Any
    session_id: str = ""
    streams_replies: bool = False
    timed: bool = True

    def start(self, connection: Connection) -> Any:
        request = iter(self.request) if isinstance(self.request, list) else self.request
        method, timeout = getattr(connection.stub, self.method), connection.timeout if self.timed else None
        return method(request, metadata=connection.metadata(self.session_id), timeout=timeout)


@dataclass(frozen=True)
class Job:
    """A long RPC, whose last reply is the answer. `take` sees each, and its exception cancels the call.

    It is retried only until its first reply, so that none comes twice.
    """

    method: str
    request: Any
    take: Callable[[Any], object]

    def start(self, connection: Connection) -> Any:
        method = getattr(AnalysisServiceStub(connection.channel), self.method)
        return method(self.request, metadata=connection.metadata(""))


@dataclass(frozen=True)
class Stream:
    """Rows for a session's `stream`, whose estimates are the answer."""

    session: Any
    rows: Sequence[observation_pb2.Observation]
    query: Query | None


Steps = Generator[Call | Job | Stream, Any, Result]
