"""A private server for one Python process."""

import json
import os
import secrets
import subprocess
import tempfile
import threading
import weakref
from pathlib import Path
from typing import IO

from appf._binary import binary, environment, flag_words
from appf._client import Client


class _LocalClient(Client):
    def __init__(self, process: "subprocess.Popen[str]", address: str, token: str, timeout: float | None) -> None:
        # Nothing restarts this server, so there is no point in waiting long for it.
        super().__init__(address, token=token, timeout=timeout, patience=2)
        self._process = process
        # Sessions hold the connection, and may outlive the client.
        self._stop = weakref.finalize(self._connection, _stop, process, os.getpid())

    def close(self) -> None:
        """Closes the connection and ends the server, and with it every session."""
        super().close()
        self._stop()


def local(*, workers: int | None = None, timeout: float | None = None, **flags: object) -> Client:
    """Starts a private server, and returns its client.

    The server listens on a free port of loopback, and accepts only this client's token. It ends when the
    client is closed, when neither the client nor any of its sessions is referred to, or when this process
    ends, even by being killed. Further keywords are flags of `appf serve`, such as `max_particles=10**7`.
    """
    token = secrets.token_hex(32)
    command = [binary(), "serve", "--listen=127.0.0.1:0", "--metrics-listen=", "--log-format=json"]
    command += flag_words({"workers": workers, **flags})
    # The server keeps the token that it has read, so the file need not last.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        tokens = Path(folder, "tokens")
        tokens.write_text(f"local {token}\n")
        # The system closes the pipe however this process ends. In a session and a process group of its own,
        # the server does not see the Ctrl-C that interrupts a notebook's cell.
        process = subprocess.Popen(
            [*command, f"--token-file={tokens}", "--until-stdin-closes"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=environment(),
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert process.stderr is not None
        try:
            address = _address(process.stderr)
        except BaseException:
            _stop(process, os.getpid())
            process.stderr.close()
            raise
    threading.Thread(target=_drain, args=[process.stderr], name="appf-local-log", daemon=True).start()
    return _LocalClient(process, address, token, timeout)


def _address(log: IO[str]) -> str:
    said = []
    for line in log:
        if not line.startswith("{"):
            said.append(line.strip())
        elif (entry := json.loads(line)).get("msg") == "listening":
            return str(entry["address"])
    raise RuntimeError(f"the private server did not start: {' '.join(said)}")


def _drain(log: IO[str]) -> None:
    """Reads the log to its end, since a full pipe would block the server."""
    with log:
        for _ in log:
            pass


def _stop(process: "subprocess.Popen[str]", owner: int) -> None:
    if os.getpid() != owner:  # A forked child must leave its parent's server alone.
        return
    assert process.stdin is not None
    process.stdin.close()
    process.terminate()  # A forked child may hold the pipe open.
    try:
        process.wait(2)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
