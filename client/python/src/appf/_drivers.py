"""Turns an operation into a method, which blocks or is awaited."""

import asyncio
import functools
import time
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, ParamSpec, TypeVar

import grpc

from appf._connection import Connection, Outage
from appf._errors import status_of
from appf._operations import Connected
from appf._steps import Call, Job, Steps, Stream

Owner = TypeVar("Owner", bound=Connected)
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def blocking(
    operation: Callable[Concatenate[Owner, Arguments], Steps[Result]],
) -> Callable[Concatenate[Owner, Arguments], Result]:
    @functools.wraps(operation)
    def method(owner: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        steps, reply = operation(owner, *args, **kwargs), None
        resume: Callable[[Any], Call | Job | Stream] = steps.send
        while True:
            try:
                step = resume(reply)
            except StopIteration as done:
                return done.value  # type: ignore[no-any-return]
            try:
                resume, reply = steps.send, _perform(owner._connection, step)
            except BaseException as failure:  # noqa: BLE001 - the operation tidies up, and raises it again
                resume, reply = steps.throw, failure

    return method


def awaitable(
    operation: Callable[Concatenate[Owner, Arguments], Steps[Result]],
) -> Callable[Concatenate[Owner, Arguments], Coroutine[Any, Any, Result]]:
    @functools.wraps(operation)
    async def method(owner: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        steps, reply = operation(owner, *args, **kwargs), None
        resume: Callable[[Any], Call | Job | Stream] = steps.send
        while True:
            try:
                step = resume(reply)
            except StopIteration as done:
                return done.value  # type: ignore[no-any-return]
            try:
                resume, reply = steps.send, await _await(owner._connection, step)
            except GeneratorExit:
                raise
            except BaseException as failure:  # noqa: BLE001 - likewise
                resume, reply = steps.throw, failure

    return method


def _perform(connection: Connection, step: Call | Job | Stream) -> Any:
    if isinstance(step, Stream):
        return list(step.session.stream(step.rows, query=step.query))
    outage = Outage(connection)
    while True:
        call = reply = None
        try:
            if isinstance(step, Job):
                for reply in (call := step.start(connection)):
                    step.take(reply)
            else:
                reply = list(step.start(connection)) if step.streams_replies else step.start(connection)
        except grpc.RpcError as failure:
            if reply is not None:
                raise status_of(failure).error() from None
            time.sleep(outage.pause_after(failure))
        else:
            outage.end()
            return reply
        finally:
            if call is not None:
                call.cancel()


async def _await(connection: Connection, step: Call | Job | Stream) -> Any:
    if isinstance(step, Stream):
        return [estimate async for estimate in step.session.stream(step.rows, query=step.query)]
    outage = Outage(connection)
    while True:
        call, reply = step.start(connection), None
        try:
            if isinstance(step, Job):
                async for reply in call:
                    step.take(reply)
            else:
                reply = [item async for item in call] if step.streams_replies else await call
        except grpc.RpcError as failure:
            if reply is not None:
                raise status_of(failure).error() from None
            await asyncio.sleep(outage.pause_after(failure))
        else:
            outage.end()
            return reply
        finally:
            call.cancel()
