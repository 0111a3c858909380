import gc
import os
import re
import select
import subprocess
import sys
from pathlib import Path

import pytest

import appf


def test_the_server_is_private_and_ends_with_its_client(walk, monkeypatch, tmp_path):
    monkeypatch.setenv("APPF_DATA_DIR", str(tmp_path / "shared"))
    addresses, connect = [], appf.Client.__init__
    monkeypatch.setattr(appf.Client, "__init__", lambda c, at, **k: addresses.append(at) or connect(c, at, **k))
    with appf.local(workers=1) as client:
        assert client.create(walk).update(0, {"z": 1}).mean == pytest.approx([0.5])
        with appf.Client(addresses[0]) as other, pytest.raises(appf.Error, match="token"):
            other.sessions()
    assert client._process.poll() is not None
    assert not (tmp_path / "shared").exists()


def test_a_session_keeps_its_server(walk):
    client = appf.local()
    process, session = client._process, client.create(walk)
    del client
    gc.collect()
    assert session.update(0, {"z": 1}).status == "accepted"
    del session
    gc.collect()
    assert process.poll() is not None


def test_the_server_ends_when_its_parent_is_killed():
    # The server inherits one end of a pipe, so the other end reads nothing until the server is gone.
    alive, held = os.pipe()
    program = f"""
import functools, subprocess, sys, appf
subprocess.Popen = functools.partial(subprocess.Popen, pass_fds=[{held}])
client = appf.local()
print(len(client.sessions()), flush=True)
sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], pass_fds=[held], **pipes) as parent:
        os.close(held)
        assert parent.stdout.readline().strip() == b"0"
        parent.kill()
    assert select.select([alive], [], [], 60)[0]
    assert os.read(alive, 1) == b""
    os.close(alive)


def test_a_bad_flag_is_named():
    with pytest.raises(RuntimeError, match="--max-wishes"):
        appf.local(max_wishes=3)


def test_the_readme_follows_its_target():
    readme, names = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], names)  # noqa: S102
    assert [names["track"][state][3] for state in ("x", "y", "vx", "vy")] == pytest.approx([100, 15, 0, 5], abs=0.5)
