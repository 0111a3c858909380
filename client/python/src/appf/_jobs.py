"""What all long jobs share: the request, and the stream of replies."""

import asyncio
import time
from collections.abc import AsyncGenerator, Generator, Mapping
from typing import Any

import grpc

from appf._connection import Connection, Outage
from appf._errors import translate
from appf._model import Model, model_source, options_message
from appf._table import Observations, table_message
from appf.v1 import job_pb2
from appf.v1.analysis_pb2_grpc import AnalysisServiceStub


def job_message(
    model: Model, observations: Observations, paper: Mapping[str, Any] | None = None, **options: Any
) -> job_pb2.Job:
    """The options are those of `Client.create` that say how to filter, such as `method` and `tolerance`."""
    return job_pb2.Job(
        **model_source(model), options=options_message(paper, **options), observations=table_message(observations)
    )


def _start(connection: Connection, method: str, request: Any) -> Any:
    return getattr(AnalysisServiceStub(connection.channel), method)(request, metadata=connection.metadata(""))


def replies(connection: Connection, method: str, request: Any) -> Generator[Any, None, None]:
    """Yields a job's replies, and cancels it when closed. It retries only until the first, so none comes twice."""
    outage, begun = Outage(connection), False
    while True:
        call = _start(connection, method, request)
        try:
            for reply in call:
                begun = True
                outage.end()
                yield reply
        except grpc.RpcError as failure:
            if begun:
                raise translate(failure) from None
            time.sleep(outage.pause_after(failure))
        else:
            return
        finally:
            call.cancel()


async def areplies(connection: Connection, method: str, request: Any) -> AsyncGenerator[Any, None]:
    """`replies`, for asyncio."""
    outage, begun = Outage(connection), False
    while True:
        call = _start(connection, method, request)
        try:
            async for reply in call:
                begun = True
                outage.end()
                yield reply
        except grpc.RpcError as failure:
            if begun:
                raise translate(failure) from None
            await asyncio.sleep(outage.pause_after(failure))
        else:
            return
        finally:
            call.cancel()
