"""One server with API keys and the method `scripted`, for the command line and the dashboard."""

import pytest

from tests.support.posted import MISBEHAVING
from tests.support.servers import Client, Server


@pytest.fixture(scope="session")
def secret():
    return "open-sesame"


@pytest.fixture(scope="session")
def keyed(tmp_path_factory, secret):
    with Server(tmp_path_factory.mktemp("keyed"), api_keys=f"user:{secret}", PYTHONPATH=MISBEHAVING) as server:
        server.client = Client(server.url, secret)
        yield server
