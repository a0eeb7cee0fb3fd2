"""Arguments that several subcommands share. Each flag has the name of the library's option."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from .._io import read
from .._shapes import PointSet


def add_pair(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("p", metavar="P", help="a point cloud: .ply, .csv, .xyz or .npy")
    parser.add_argument("q", metavar="Q", help="the one to compare it with")


def read_pair(args: argparse.Namespace) -> tuple[PointSet, PointSet]:
    p, q = read(args.p), read(args.q)
    if p.dim != q.dim:
        raise ValueError(
            f"{args.p} has {p.dim}-D points but {args.q} has {q.dim}-D points; "
            "give both the same columns"
        )
    return p, q


def add_kernel(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sigma",
        type=_sigma,
        metavar="S[,S...]",
        help="the Gaussian's width in the data's units, or one for each axis "
        "(default: the median distance between points)",
    )


def kernel(args: argparse.Namespace) -> dict[str, Any]:
    return {"sigma": args.sigma}


def add_accuracy(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rtol",
        type=float,
        help="half the interval's width, relative to the distance "
        "(default: 1e-4, unless --eps is given)",
    )
    parser.add_argument(
        "--eps", type=float, help="the error allowed in the squared distance, as an absolute value"
    )


def accuracy(args: argparse.Namespace) -> dict[str, Any]:
    return {"rtol": args.rtol, "eps": args.eps}


def add_execution(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--threads",
        type=int,
        metavar="N",
        help="never changes the result (default: every core, or OMP_NUM_THREADS)",
    )
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="draw a bar during long work (default: on a terminal)",
    )


def execution(args: argparse.Namespace) -> dict[str, Any]:
    progress = sys.stderr.isatty() if args.progress is None else args.progress
    return {"threads": args.threads, "progress": progress}


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def _sigma(text: str) -> float | list[float]:
    try:
        widths = [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a number nor a list such as 0.1,0.1,0.5"
        ) from None
    return widths[0] if len(widths) == 1 else widths
