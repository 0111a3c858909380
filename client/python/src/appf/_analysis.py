"""The long jobs, as methods of both clients."""

import functools
from collections.abc import Callable, Coroutine, Sequence
from contextlib import aclosing, closing
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from appf._diagnosis import Diagnosis, diagnosis_from
from appf._fit import Fit, Free, fit_from, free_messages
from appf._jobs import areplies, job_message, replies
from appf._model import Model
from appf._operations import Connected
from appf._requests import Query, query_message
from appf._smoothing import Smoothing, smoothing_from
from appf._table import Observations
from appf._time import Time, lag_nanos
from appf.v1 import analysis_pb2, smooth_pb2

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Plan(Generic[Result]):
    """A job's call. `take` sees every reply, `step` those that have progress, and `end` makes the result of the last."""

    method: str
    request: Any
    step: Callable[[Any], object]
    end: Callable[[Any], Result]
    take: Callable[[Any], object] = lambda _reply: None


def fit(
    _client: Connected,
    model: Model,
    observations: Observations,
    free: Free,
    *,
    profile: bool = False,
    confidence: float = 0.95,
    max_runs: int | None = None,
    progress: Callable[[Fit], object] | None = None,
    **options: Any,
) -> Plan[Fit]:
    """Finds the values of greatest likelihood for the `free` parameters, starting from the model's own.

    `profile` takes the intervals from the profile likelihood. `progress` is given the best values so far, and an
    exception that it raises cancels the search, as Ctrl-C does. Further keywords, such as `tolerance`, are those
    of `create`. A search that does not converge raises nothing: see `converged` and `findings`.
    """
    if not 0 < confidence < 1:
        raise ValueError(f"confidence is {confidence}, and must lie between 0 and 1")
    request = analysis_pb2.FitRequest(
        job=job_message(model, observations, **options),
        free=free_messages(free),
        profile=profile,
        level=confidence,
        max_runs=max_runs,
    )
    return Plan(
        "Fit",
        request,
        lambda reply: None if progress is None else progress(fit_from(reply.fit)),
        lambda reply: fit_from(reply.fit),
    )


def diagnose(
    _client: Connected,
    model: Model,
    observations: Observations,
    *,
    quick: bool = False,
    progress: Callable[[str, int, int], object] | None = None,
    **options: Any,
) -> Plan[Diagnosis]:
    """Checks the size, the whiteness and the calibration of each sensor's innovations.

    Unless `quick`, a failed check starts a fit of the noise levels, to say which is at fault. `progress` is given
    the stage, the work done, and the total or 0. Further keywords, such as `tolerance`, are those of `create`.
    """
    return Plan(
        "Diagnose",
        analysis_pb2.DiagnoseRequest(job=job_message(model, observations, **options), quick=quick),
        lambda r: None if progress is None else progress(r.progress.stage, r.progress.done, r.progress.total),
        lambda reply: diagnosis_from(reply.diagnosis),
    )


def smooth(
    _client: Connected,
    model: Model,
    observations: Observations,
    *,
    lag: Time | None = None,
    query: Query | None = None,
    trajectories: int = 0,
    particle_rows: Sequence[int] = (),
    progress: Callable[[str, int, int], object] | None = None,
    **options: Any,
) -> Plan[Smoothing]:
    """Gives each row's posterior given all rows of its track, or with a `lag` those up to that much later.

    `trajectories` whole paths are drawn by the `seed`. `particle_rows` lists the rows, from zero, whose whole posterior
    is wanted. `progress` is as for `diagnose`, and further keywords, such as `tolerance`, are those of `create`.
    """
    request = smooth_pb2.SmoothRequest(
        job=job_message(model, observations, lag_nanos=lag_nanos(lag), **options),
        query=query_message(query),
        trajectories=trajectories,
        particle_rows=particle_rows,
    )
    taken: list[smooth_pb2.SmoothResponse] = []
    return Plan(
        "Smooth",
        request,
        lambda r: None if progress is None else progress(r.progress.stage, r.progress.done, r.progress.total),
        lambda _reply: smoothing_from(request, taken),
        taken.append,
    )


def _blocking(
    plan: Callable[Concatenate[Connected, Arguments], Plan[Result]],
) -> Callable[Concatenate[Connected, Arguments], Result]:
    @functools.wraps(plan)
    def method(client: Connected, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        job, reply = plan(client, *args, **kwargs), None
        with closing(replies(client._connection, job.method, job.request)) as stream:
            for reply in stream:
                job.take(reply)
                if reply.HasField("progress"):
                    job.step(reply)
        return job.end(reply)

    return method


def _awaited(
    plan: Callable[Concatenate[Connected, Arguments], Plan[Result]],
) -> Callable[Concatenate[Connected, Arguments], Coroutine[Any, Any, Result]]:
    @functools.wraps(plan)
    async def method(client: Connected, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        job, reply = plan(client, *args, **kwargs), None
        async with aclosing(areplies(client._connection, job.method, job.request)) as stream:
            async for reply in stream:
                job.take(reply)
                if reply.HasField("progress"):
                    job.step(reply)
        return job.end(reply)

    return method


class Analysis(Connected):
    fit = _blocking(fit)
    diagnose = _blocking(diagnose)
    smooth = _blocking(smooth)


class AsyncAnalysis(Connected):
    fit = _awaited(fit)
    diagnose = _awaited(diagnose)
    smooth = _awaited(smooth)
