"""A structured sampler's limits and timing, read from its properties."""

from functools import cached_property
from typing import Any

import numpy as np

from qubolab.solvers.foreign import is_remote, layers

# Fitted to the access times that Tasseff et al. recorded on Advantage_system4.1.
PROGRAMMING_US, READOUT_US = 15_000.0, 257.0
DEFAULT_ANNEAL_US = 20.0

NO_TOKEN = (
    "There is no D-Wave token. To use a real QPU, get one from D-Wave's Leap service and run "
    "`dwave config create`, or set DWAVE_API_TOKEN. Without one, pass sampler='emulator', or use "
    "the solvers 'svmc' and 'sqa'; their results are labelled as emulated."
)


def modelled_access_us(reads: int, anneal_time: float) -> float:
    return PROGRAMMING_US + reads * (anneal_time + READOUT_US)


def open_sampler(given: Any) -> Any:
    """The user's sampler, the emulator, or the QPU of their Ocean configuration."""
    if isinstance(given, str) and given == "emulator":
        from qubolab.solvers.quantum.emulator import Emulator

        return Emulator()
    if given is not None:
        if not (
            hasattr(given, "nodelist") and hasattr(given, "edgelist") and hasattr(given, "sample")
        ):
            raise TypeError(
                "sampler must be None, 'emulator', "
                "or a structured dimod sampler such as DWaveSampler()"
            )
        return given
    return connect()


def connect() -> Any:
    """The QPU of the user's Ocean configuration, as a `DWaveSampler`. Connecting costs nothing."""
    from dwave.cloud.config import load_config
    from dwave.system import DWaveSampler

    if not (token := load_config().get("token")):
        raise RuntimeError(NO_TOKEN)
    try:
        return DWaveSampler()
    except Exception as error:
        raise RuntimeError(
            "Could not reach a QPU with your Ocean configuration: "
            f"{without_secrets(error, [token])}"
        ) from None


def without_secrets(error: BaseException, secrets: list[str]) -> str:
    text = f"{type(error).__name__}: {error}"
    for secret in filter(None, secrets):
        text = text.replace(secret, "[token]")
    return text


class Device:
    def __init__(self, sampler: Any) -> None:
        self.sampler = sampler
        self.hardware = "live" if is_remote(sampler) else "emulated"
        self.properties: dict[str, Any] = {}
        for layer in reversed(layers(sampler)):
            self.properties |= getattr(layer, "properties", None) or {}

    def accepts(self, parameter: str) -> bool:
        return parameter in (getattr(self.sampler, "parameters", None) or {})

    def explain(self, error: BaseException) -> str:
        configs = [
            getattr(getattr(layer, "client", None), "config", None)
            for layer in layers(self.sampler)
        ]
        return without_secrets(error, [getattr(config, "token", "") for config in configs])

    @cached_property
    def graph(self) -> Any:
        import dwave.graphs
        import networkx as nx

        topology, nodes, edges = (
            self.properties.get("topology", {}),
            self.sampler.nodelist,
            self.sampler.edgelist,
        )
        if topology.get("type") in ("pegasus", "zephyr", "chimera"):
            make = getattr(dwave.graphs, f"{topology['type']}_graph")
            return make(
                *topology["shape"][: 1 if topology["type"] == "pegasus" else None],
                node_list=nodes,
                edge_list=edges,
            )
        graph = nx.Graph(list(edges))
        graph.add_nodes_from(nodes)
        return graph

    def access_us(self, qubits: int, reads: int, anneal_time: float) -> float:
        for layer in layers(self.sampler):
            if "problem_timing_data" in self.properties and hasattr(
                getattr(layer, "solver", None), "estimate_qpu_access_time"
            ):
                return float(
                    layer.solver.estimate_qpu_access_time(qubits, reads, annealing_time=anneal_time)
                )
        return modelled_access_us(reads, anneal_time)

    def most_reads(self, qubits: int, anneal_time: float, wanted: int) -> int:
        """The most reads, up to `wanted`, that one job may have."""
        longest = self.properties.get("problem_run_duration_range", (0, np.inf))[1]
        one, two = (self.access_us(qubits, reads, anneal_time) for reads in (1, 2))
        if one > longest:
            raise ValueError(
                f"One read of {anneal_time:g} us exceeds the solver's longest job, {longest:g} us"
            )
        return int(
            min(
                wanted,
                self.properties.get("num_reads_range", (1, np.inf))[1],
                1 + (longest - one) / (two - one) - 1e-6 * (longest > one),
            )
        )

    def check_timing(self, points: list[list[float]]) -> None:
        shortest, longest = self.properties.get("annealing_time_range", (0, np.inf))
        times, fractions = np.array(points, float).T
        if not shortest <= times[-1] <= longest:
            raise ValueError(
                f"anneal_time_us must be from {shortest:g} to {longest:g} on this solver, "
                f"not {times[-1]:g}"
            )
        if len(points) > self.properties.get("max_anneal_schedule_points", np.inf):
            raise ValueError(
                f"The schedule has {len(points)} points; "
                f"this solver takes {self.properties['max_anneal_schedule_points']}"
            )
        if (times[0], fractions[0], fractions[-1]) != (0, 0, 1) or (np.diff(times) <= 0).any():
            raise ValueError("A schedule must start at (0, 0), end at s = 1, and have rising times")
        if (np.abs(np.diff(fractions)) * shortest > np.diff(times) * (1 + 1e-6)).any():
            raise ValueError(
                f"The schedule is steeper than this solver's fastest anneal, {shortest:g} us"
            )

    def overshoot(self, fields: np.ndarray, ends: np.ndarray, couplings: np.ndarray) -> float:
        """The factor by which a physical problem exceeds the tightest of the limits."""

        def beyond(values: np.ndarray, name: str, default: tuple[float, float]) -> float:
            low, high = self.properties.get(name, default)
            return max(values.min(initial=0) / low, values.max(initial=0) / high)

        def by_qubit(values: np.ndarray) -> np.ndarray:
            return np.bincount(ends.ravel(), np.repeat(values, 2), len(fields))

        unlimited = (-np.inf, np.inf)
        # A group is some of a qubit's couplers, so at worst it is all those of one sign.
        groups = np.append(by_qubit(couplings.clip(min=0)), by_qubit(couplings.clip(max=0)))
        return max(
            beyond(fields, "h_range", (-2, 2)),
            beyond(couplings, "extended_j_range", self.properties.get("j_range", (-1, 1))),
            beyond(by_qubit(couplings), "per_qubit_coupling_range", unlimited),
            beyond(groups, "per_group_coupling_range", unlimited),
        )
