"""`kerneldist distance`."""

from __future__ import annotations

import argparse

import kerneldist as kd

from .._options import METHODS
from . import options, output

SUMMARY = "Print the kernel distance between two shapes, and an interval that holds it."


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_pair(parser)
    options.add_kernel(parser)
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="default: auto, the fastest that is as accurate as asked",
    )
    options.add_accuracy(parser)
    options.add_execution(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    p, q = options.read_pair(args)
    result = kd.distance(
        p,
        q,
        method=args.method,
        **options.kernel(args),
        **options.accuracy(args),
        **options.execution(args),
    )
    if args.json:
        output.print_json(result)
        return
    output.print_fields(
        {
            **output.distance_fields(result.distance, result.lower, result.upper),
            **output.kernel_fields(result.kernel),
            "method": result.method,
        }
    )
