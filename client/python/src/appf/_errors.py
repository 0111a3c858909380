"""Failed calls as exceptions."""

import grpc


class Error(Exception):
    """A call failed. `code` is its gRPC status, and the message is the server's."""

    def __init__(self, message: str, code: grpc.StatusCode = grpc.StatusCode.UNKNOWN) -> None:
        super().__init__(message)
        self.code = code


class InvalidArgumentError(Error, ValueError):
    """The server refused a model, an option, an observation or a query."""


class NotFoundError(Error, LookupError):
    """There is no such session."""


class AlreadyExistsError(Error):
    """Another session has this id."""


class UnavailableError(Error, ConnectionError):
    """The server stayed out of reach. The last call may or may not have been applied."""


_CLASSES: dict[grpc.StatusCode, type[Error]] = {
    grpc.StatusCode.INVALID_ARGUMENT: InvalidArgumentError,
    grpc.StatusCode.NOT_FOUND: NotFoundError,
    grpc.StatusCode.ALREADY_EXISTS: AlreadyExistsError,
    grpc.StatusCode.UNAVAILABLE: UnavailableError,
}


def translate(failure: grpc.RpcError) -> Error:
    code = failure.code()
    return _CLASSES.get(code, Error)(failure.details() or code.name, code)


def is_transient(failure: grpc.RpcError) -> bool:
    """Whether a failure may pass.

    The server's own errors carry details, which say so. Any other comes from the way there: a
    proxy that loses its server resets the call's stream.
    """
    trailers = dict(tuple(failure.trailing_metadata() or ()))  # type: ignore[arg-type,var-annotated]
    details = trailers.get("grpc-status-details-bin", b"")
    # Looking for the type's name spares users a dependency that constrains their protobuf.
    if failure.code() == grpc.StatusCode.UNAVAILABLE or b"type.googleapis.com/google.rpc.RetryInfo" in details:
        return True
    return not details and failure.code() in (
        grpc.StatusCode.CANCELLED,
        grpc.StatusCode.INTERNAL,
        grpc.StatusCode.UNKNOWN,
    )
