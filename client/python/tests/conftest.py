import io
import json
import os
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest

import appf
from appf._binary import binary

ROOT = Path(__file__).resolve().parents[3]
os.environ["MPLBACKEND"] = "agg"
if not Path(appf.__file__).is_relative_to(ROOT / "client"):
    os.environ.pop("APPF_BINARY", None)  # An installed package must find the program that came with it.
else:
    os.environ["APPF_BINARY"] = str(ROOT / "bin/appf")


class Server:
    """A real `appf serve` on a free loopback port, which it keeps across restarts."""

    def __init__(self, folder, *flags):
        self.log, self.flags, self.address = folder / "server.log", flags, "127.0.0.1:0"
        self.start()

    def start(self):
        command = [binary(), "serve", "--listen", self.address, "--metrics-listen", "", "--log-format", "json"]
        with self.log.open("w") as log:
            self.process = subprocess.Popen([*command, *self.flags], stderr=log)
        for _ in range(3000):
            for line in self.log.read_text().split("\n")[:-1]:
                if '"listening"' in line:
                    self.address = json.loads(line)["address"]
                    return
            if self.process.poll() is not None:
                break
            time.sleep(0.01)
        self.kill()
        pytest.fail(f"the server did not start: {self.log.read_text()}")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.kill()
        self.start()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("server"))
    yield server
    server.kill()


@pytest.fixture
def start_server(tmp_path):
    servers = []

    def start(*flags):
        servers.append(Server(tmp_path, *flags))
        return servers[-1]

    yield start
    for server in servers:
        server.kill()


@pytest.fixture
def client(server):
    with appf.Client(server.address) as client:
        yield client


@pytest.fixture
def walk():
    return {
        "state": ["x"],
        "parameters": {"push": 0},
        "dynamics": {"drift": {"x": "push"}, "diffusion": [{"x": 1}]},
        "sensors": {"gauge": {"measures": {"z": {"value": "x", "sd": 1}}}},
        "prior": {"mean": {"x": 0}, "sd": {"x": 1}},
    }


@pytest.fixture
def plane():
    return {
        "state": ["x", "y"],
        "sensors": {"gps": {"measures": {"east": {"value": "x", "sd": 1}, "north": {"value": "y", "sd": 1}}}},
        "prior": {"mean": {"x": 0, "y": 0}, "sd": {"x": 1, "y": 1}},
    }


@pytest.fixture
def cases():
    return ROOT / "testdata/cases"


@pytest.fixture
def docs():
    return ROOT / "docs"


@pytest.fixture
def examples():
    return ROOT / "examples"


@pytest.fixture
def command():
    """Runs a command of the program on a model's file and a frame, and returns its CSV as a frame."""

    def run(name, model, frame, *flags):
        words = [binary(), name, model, "-", "--format", "csv", *flags]
        done = subprocess.run(words, input=frame.to_csv(index=False), capture_output=True, text=True, check=True)
        return pd.read_csv(io.StringIO(done.stdout))

    return run
