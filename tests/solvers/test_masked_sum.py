import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

from qubolab.kernels import masked_sum, simd


@numba.njit
def add_up(base, masks, terms, out):
    sums = masked_sum.start(base)
    for k in range(len(masks)):
        sums = masked_sum.add(sums, masks, k, terms[k])
    simd.store(out, 0, masked_sum.finish(sums))


def test_sums_agree_with_numpy():
    rng = np.random.default_rng(0)
    masks = rng.integers(0, 2**64, 40, dtype=np.uint64)
    bits = np.unpackbits(masks.astype("<u8").view(np.uint8), bitorder="little").reshape(-1, 64)
    for kind in (np.int8, np.int16, np.int32, np.float32, np.float64):
        # Narrow integers must wrap; reals stay small enough to add exactly.
        low, high = (np.iinfo(kind).min, np.iinfo(kind).max) if kind(0.5) == 0 else (-999, 999)
        terms, found = rng.integers(low, high, len(masks)), np.zeros(64, kind)
        terms[:2] = low, high
        add_up(kind(-7), masks, terms.astype(kind), found)
        assert list(found) == list((terms @ bits - 7).astype(kind))


@pytest.mark.skipif(not get_host_cpu_features().get("avx2"), reason="this processor has no AVX2")
def test_they_do_when_compiled_for_avx2_alone():
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2"}
    subprocess.run([sys.executable, __file__], env=os.environ | target, check=True)


if __name__ == "__main__":
    test_sums_agree_with_numpy()
    assert all("psign" in add_up.inspect_llvm(kinds) for kinds in add_up.signatures[:4])
