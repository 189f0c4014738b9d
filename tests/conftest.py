import json
import os
from dataclasses import dataclass

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from tests.support import needs, servers

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout."""
    return needs.shared()


@pytest.fixture
def mosquitto(tmp_path_factory):
    with servers.Mosquitto(tmp_path_factory.mktemp("mosquitto")) as server:
        yield server


@pytest.fixture
def influxdb(tmp_path_factory):
    with servers.Influx(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


@pytest.fixture(scope="session")
def demo_site(tmp_path_factory):
    """The site of one finished demo story, with the InfluxDB that it wrote to and what it printed."""
    from tests.support.demo import played

    with servers.Influx(tmp_path_factory.mktemp("influxdb")) as influx:
        yield played(tmp_path_factory.mktemp("demo"), influx)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON output"))


@pytest.fixture
def cli(capfd):
    """Run `spanwatch ARGUMENTS` in this process."""
    from spanwatch.cli.app import main

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capfd.readouterr())

    return run
