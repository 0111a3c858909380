"""What the blocking and the asyncio client share about reaching a server."""

import os
import random
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import grpc

from appf._errors import Error, UnavailableError, status_of
from appf.v1.service_pb2_grpc import FilterServiceStub

FilePath = str | os.PathLike[str]
Metadata = tuple[tuple[str, str], ...]

_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 1.0


@dataclass(frozen=True)
class TLS:
    """PEM files. Without `ca` the system's authorities apply; `cert` and `key` are for mutual TLS."""

    ca: FilePath | None = None
    cert: FilePath | None = None
    key: FilePath | None = None


class Connection:
    """A channel of `grpc` or of `grpc.aio`, with the settings of its calls."""

    def __init__(
        self,
        library: Any,
        address: str,
        tls: TLS | None,
        token: str | None,
        timeout: float | None,
        patience: float | None,
    ) -> None:
        if token and not (token.isascii() and token.isprintable()):
            raise ValueError("the token must be printable ASCII, with no line break")
        options = _channel_options(address)
        if tls is None:
            self.channel = library.insecure_channel(address, options)
        else:
            if (tls.cert is None) != (tls.key is None):
                raise ValueError("mutual TLS needs both cert and key")
            ca, key, cert = (None if path is None else Path(path).read_bytes() for path in (tls.ca, tls.key, tls.cert))
            self.channel = library.secure_channel(address, grpc.ssl_channel_credentials(ca, key, cert), options)
        self.stub: Any = FilterServiceStub(self.channel)
        self.address = address
        self.timeout = timeout
        self.patience = patience
        self.answered = False
        self.closed = False
        self._authorization: Metadata = (("authorization", f"Bearer {token}"),) if token else ()

    def metadata(self, session_id: str) -> Metadata:
        """The headers of a call. A proxy hashes on the session's."""
        return self._authorization + ((("appf-session", quote(session_id, safe="$&+:=@")),) if session_id else ())


def _channel_options(address: str) -> list[tuple[str, int]]:
    loopback = address.startswith(("localhost:", "127.", "[::1]:"))
    return [
        ("grpc.max_receive_message_length", -1),
        ("grpc.keepalive_time_ms", 20_000),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", int(1000 * _LONGEST_PAUSE)),
        ("grpc.enable_http_proxy", int(not loopback)),
    ]


class Outage:
    """A run of failures with no success between them."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._start: float | None = None
        self._pause = _FIRST_PAUSE

    def pause_after(self, failure: grpc.RpcError | Error) -> float:
        """Returns the seconds to wait before another try, or raises the error to report."""
        connection = self._connection
        patience = connection.patience
        if patience is None:
            patience = 60 if connection.answered else 1
        if self._start is None:
            self._start = time.monotonic()
        over = connection.closed or time.monotonic() - self._start >= patience
        if isinstance(failure, Error):
            if over:
                raise failure
        elif not (status := status_of(failure)).transient:
            raise status.error() from None
        elif over:
            if not connection.answered and "refused" in status.message and not status.details:
                raise UnavailableError(
                    f"no appf server answers at {connection.address}: "
                    "start one with `appf serve`, or use appf.local() for a private one",
                    status.code,
                ) from None
            raise status.error() from None
        pause, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        return pause * _JITTER.uniform(0.5, 1)

    def end(self) -> None:
        self._connection.answered = True
        self._start, self._pause = None, _FIRST_PAUSE


# A generator of its own leaves the user's seeded draws alone.
_JITTER = random.Random()
