"""`kerneldist info`."""

from __future__ import annotations

import argparse
import platform

import numpy as np

import kerneldist as kd

from .. import _core
from . import options, output

SUMMARY = "Print the version, the SIMD level and the number of threads."


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    facts = {
        "version": kd.__version__,
        "simd": _core.simd_level(),
        "simd_levels": _core.simd_levels(),
        "threads": _core.default_threads(),
        "thread_backend": _core.thread_backend(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "platform": platform.platform(),
    }
    if args.json:
        output.print_json(facts)
    else:
        output.print_fields({**facts, "simd_levels": ", ".join(_core.simd_levels())})
