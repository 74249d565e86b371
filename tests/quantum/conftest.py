import time

import pytest
from leap import TOKEN, Leap


@pytest.fixture
def leap(serve, monkeypatch, tmp_path):
    """Ocean's configuration names a server on the loopback interface, and nothing else."""
    server = Leap()
    address = serve(server.handler())
    for api in ("API", "METADATA_API", "LEAP_API"):
        monkeypatch.setenv(f"DWAVE_{api}_ENDPOINT", address)
    monkeypatch.setenv("DWAVE_API_TOKEN", TOKEN)
    monkeypatch.setenv("DWAVE_CACHE_HOME", str(tmp_path / "dwave"))
    yield server
    if server.queued:
        # A client still asks after its abandoned job, and should hear that it ended.
        server.release()
        time.sleep(0.1)
