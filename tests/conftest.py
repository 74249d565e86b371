import http.server
import os
import signal
import threading
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("QUBOLAB_EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell's background job inherits an ignored Ctrl-C, and the tests of it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)

DATA = os.environ.get("QUBOLAB_DATA") and Path(os.environ["QUBOLAB_DATA"]).resolve()


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path_factory):
    """No test sees the user's data, cache or D-Wave account, or can reach a real download host."""
    scratch = tmp_path_factory.mktemp("home")
    for name in ["QUBOLAB_DATA", *(name for name in os.environ if name.startswith("DWAVE_"))]:
        monkeypatch.delenv(name, raising=False)
    (scratch / "dwave.conf").touch()
    monkeypatch.setenv("DWAVE_CONFIG_FILE", str(scratch / "dwave.conf"))
    monkeypatch.setenv("QUBOLAB_CACHE", str(scratch / "cache"))
    monkeypatch.setenv("QUBOLAB_MIRROR", (scratch / "empty").as_uri())
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def data(isolated, monkeypatch):
    if not DATA or not (DATA / "gset").is_dir():
        pytest.skip("QUBOLAB_DATA does not point to the public benchmark files")
    monkeypatch.setenv("QUBOLAB_DATA", str(DATA))
    return DATA


@pytest.fixture
def serve():
    """Start a loopback server with a request handler class; get its address."""
    servers = []

    def start(handler):
        handler.log_message = lambda *_: None
        servers.append(http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler))
        threading.Thread(target=servers[-1].serve_forever, args=(0.02,), daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
