import pytest
from cluster.loopback import local_client

collect_ignore = ["warm.py"]  # a search for doctests would run it, and compile in every process


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client
