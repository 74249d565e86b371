"""Random numbers inside kernels, from explicit state that the caller owns."""

from functools import cache

import numpy as np

from qubolab.kernels.jit import inlined

EXPONENTIALS = 1 << 16
WINDOW = 4096


def new_state(rng: np.random.Generator) -> np.ndarray:
    """One word of state, on a cache line of its own so that threads do not contend."""
    return rng.integers(0, 2**64, 16, dtype=np.uint64)[8:9]


@inlined
def random_bits(state: np.ndarray) -> np.uint64:
    """SplitMix64, of Steele, Lea and Flood."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def random_below(state: np.ndarray, limit: int) -> int:
    """An integer from 0 to `limit` - 1, for limits below 2**32."""
    return np.int64(((random_bits(state) >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32))  # type: ignore[return-value]


@inlined
def random_unit(state: np.ndarray) -> float:
    return (random_bits(state) >> np.uint64(11)) * 2.0**-53


@inlined
def shuffle(state: np.ndarray, items: np.ndarray) -> None:
    for last in range(len(items) - 1, 0, -1):
        other = random_below(state, last + 1)
        items[last], items[other] = items[other], items[last]


@cache
def logistic_table() -> np.ndarray:
    """The same for the heat bath: a flip is taken if its cost is below T times one of these."""
    return np.log(np.expm1(exponential_table()))


@cache
def exponential_table() -> np.ndarray:
    """Evenly spaced quantiles of Exp(1), shuffled, which stand in for -ln(u) in Metropolis tests.

    The start is repeated at the end, so a window may begin at any of the `EXPONENTIALS` entries.
    Probabilities are right to 2**-17; a smaller one is taken as zero.
    """
    quantiles = -np.log((np.arange(EXPONENTIALS) + 0.5) / EXPONENTIALS)
    np.random.default_rng(0).shuffle(quantiles)
    return np.concatenate([quantiles, quantiles[: 2 * WINDOW]]).astype(np.float32)
