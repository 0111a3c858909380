"""The Python client's side of the tests behind a proxy: feed.py fleet|refusals ADDRESS, with the model in $MODEL."""

import asyncio
import json
import os
import queue
import sys
import threading
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from functools import partial

import appf
import appf.aio

MODEL = os.environ["MODEL"]
OPTIONS = {"method": "sir", "particles": 20, "seed": 7}
PATIENCE = 120

Row = tuple[float, float | dict[str, float]]
# A feed takes an address, a session's id and rows, and adds the estimates to a list.
Feed = Callable[[str, str, Iterable[Row], list[appf.Estimate]], None]


def calls(address: str, name: str, rows: Iterable[Row], estimates: list[appf.Estimate]) -> None:
    with appf.Client(address, patience=PATIENCE) as client:
        session = client.create(MODEL, session_id=name, **OPTIONS)
        estimates.extend(session.update(*row) for row in rows)


def stream(window: int, address: str, name: str, rows: Iterable[Row], estimates: list[appf.Estimate]) -> None:
    with appf.Client(address, patience=PATIENCE) as client:
        estimates.extend(client.create(MODEL, session_id=name, **OPTIONS).stream(rows, window=window))


def async_stream(window: int, address: str, name: str, rows: Iterable[Row], estimates: list[appf.Estimate]) -> None:
    async def live(remaining: Iterator[Row]) -> AsyncIterator[Row]:
        while row := await asyncio.to_thread(next, remaining, None):
            yield row

    async def run() -> None:
        async with appf.aio.Client(address, patience=PATIENCE) as client:
            session = await client.create(MODEL, session_id=name, **OPTIONS)
            async for estimate in session.stream(rows if isinstance(rows, list) else live(iter(rows)), window=window):
                estimates.append(estimate)

    asyncio.run(run())


def fleet(address: str) -> None:
    """Gives each line of standard input to five sessions, and prints their replies at the end."""
    feeds: dict[str, Feed] = {
        "python calls": calls,
        "python stream": partial(stream, 1),
        "python window": partial(stream, 8),
        "python async stream": partial(async_stream, 1),
        "python async window": partial(async_stream, 8),
    }
    queues: dict[str, queue.SimpleQueue[Row | None]] = {name: queue.SimpleQueue() for name in feeds}
    received: dict[str, list[appf.Estimate]] = {name: [] for name in feeds}
    threads = [
        threading.Thread(target=feed, args=(address, name, iter(queues[name].get, None), received[name]))
        for name, feed in feeds.items()
    ]

    def fail(arguments: threading.ExceptHookArgs) -> None:
        threading.__excepthook__(arguments)
        os._exit(1)

    threading.excepthook = fail
    for thread in threads:
        thread.start()
    for line in sys.stdin:
        time, value = map(float, line.split())
        for rows in queues.values():
            rows.put((time, value))
    for rows in queues.values():
        rows.put(None)
    for thread in threads:
        thread.join()
    summaries = {
        name: [(e.revision, e.mean[0], e.covariance[0, 0], e.log_likelihood) for e in estimates]
        for name, estimates in received.items()
    }
    json.dump(summaries, sys.stdout)


def refusals(address: str) -> None:
    """Requires a stream to give every estimate before a refusal, and then the refusal, while more rows are in flight."""
    faults = []
    for kind, feed in {"blocking": stream, "asyncio": async_stream}.items():
        for good in range(30):
            rows: list[Row] = [(i, {"zz": 1} if i == good else 1) for i in range(200)]
            estimates: list[appf.Estimate] = []
            failure = None
            try:
                feed(64, address, f"{kind} {good}", rows, estimates)
            except appf.Error as error:
                failure = error
            if not isinstance(failure, appf.InvalidArgumentError) or "zz" not in str(failure) or len(estimates) != good:
                faults.append(f"{kind}: {len(estimates)} estimates of {good}, then {failure!r}")
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    {"fleet": fleet, "refusals": refusals}[sys.argv[1]](sys.argv[2])
