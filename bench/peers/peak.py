"""The processor's peak: a loop of nothing but independent multiply-adds, compiled on the spot."""

from __future__ import annotations

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench import THREADS

_STEPS = 4_000_000
_CHAINS = 12  # enough to hide the latency, and few enough for AVX2's registers

#: The vector multiply-adds of one call.
MULTIPLIES = THREADS * _STEPS * _CHAINS

_SOURCE = """
typedef double Vec __attribute__((vector_size(8 * LANES)));
double spin(long steps, double x) {
  Vec sums[CHAINS], total = {0}, factor = total + x;
  for (int k = 0; k < CHAINS; ++k) sums[k] = factor + (double)k;
  for (; steps > 0; --steps) {
#pragma GCC unroll 16
    for (int k = 0; k < CHAINS; ++k) sums[k] = sums[k] * factor + factor;
  }
  for (int k = 0; k < CHAINS; ++k) total += sums[k];
  for (int l = 1; l < LANES; ++l) total[0] += total[l];
  return total[0];
}
"""


def loop(lanes: int) -> Callable[[], object]:
    """The call to time. Raises OSError or CalledProcessError if there is no fit compiler."""
    flags = ["-O3", "-mavx2", "-mfma", *["-mavx512f"] * (lanes == 8), "-ffp-contract=fast"]
    flags += [f"-DLANES={lanes}", f"-DCHAINS={_CHAINS}", "-shared", "-fPIC"]
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder, "peak.so"))
        command = [os.environ.get("CC", "cc"), *flags, "-o", library, "-x", "c", "-"]
        subprocess.run(command, input=_SOURCE, text=True, check=True)
        spin = ctypes.CDLL(library).spin
    spin.argtypes, spin.restype = [ctypes.c_long, ctypes.c_double], ctypes.c_double

    def call() -> object:
        with ThreadPoolExecutor(THREADS) as pool:
            return list(pool.map(spin, [_STEPS] * THREADS, [0.5] * THREADS))

    return call
