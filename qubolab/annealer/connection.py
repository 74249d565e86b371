"""Opening and closing connections to D-Wave's service, and keeping the token out of messages."""

import threading
import weakref
from collections.abc import Iterable
from typing import Any

from qubolab.annealer.remoteness import ocean_parts

NO_TOKEN = (
    "There is no D-Wave token. To use a real QPU, get one from D-Wave's Leap service and run "
    "`dwave config create`, or set DWAVE_API_TOKEN. Without one, pass sampler='emulator', or use "
    "the solvers 'svmc' and 'sqa'; their results are labelled as emulated."
)


class _Connection:
    """Held by a sampler and by its solver, either of which a user may keep without the other."""


def connect() -> Any:
    """The QPU of the user's Ocean configuration, as a `DWaveSampler`. Connecting costs nothing.

    The connection closes by itself once the sampler is no longer in use.
    """
    sampler = open_qpu()
    sampler._connection = sampler.solver._connection = connection = _Connection()
    weakref.finalize(connection, _close_in_background, sampler.client, ()).atexit = False
    return sampler


def open_qpu() -> Any:
    """A connection that the caller must `close`: its client keeps sixteen threads until then."""
    from dwave.cloud.config import load_config
    from dwave.system import DWaveSampler

    if not (token := load_config().get("token")):
        raise RuntimeError(NO_TOKEN)
    # Made in two steps, since a sampler that finds no solver has already started its client.
    sampler = DWaveSampler.__new__(DWaveSampler)
    try:
        sampler.__init__()
    except Exception as error:
        if hasattr(sampler, "client"):
            sampler.close()
        cause = _without_secrets(error, [token])
        raise RuntimeError(
            f"Could not reach a QPU with your Ocean configuration: {cause}"
        ) from None
    return sampler


def close(sampler: Any, unfinished: list[Any]) -> None:
    """A client closes only after its jobs have ended, and nobody should wait for abandoned ones."""
    if unfinished:
        _close_in_background(sampler.client, unfinished)
    else:
        sampler.close()


def _close_in_background(client: Any, unfinished: Iterable[Any]) -> None:
    def finish() -> None:
        # A client that is closing would no longer send the requests to cancel these.
        for future in unfinished:
            future.wait()
        client.close()

    threading.Thread(target=finish, name="closing a D-Wave client", daemon=True).start()


def explain(error: BaseException, sampler: Any) -> str:
    """An error as text, without the token of any client in the sampler."""
    configs = [getattr(part, "config", None) for part in ocean_parts(sampler)]
    return _without_secrets(error, [getattr(config, "token", "") for config in configs])


def _without_secrets(error: BaseException, secrets: list[str]) -> str:
    text = f"{type(error).__name__}: {error}"
    for secret in filter(None, secrets):
        text = text.replace(secret, "[token]")
    return text
