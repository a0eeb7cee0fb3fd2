"""The flag --scheduler: where Dask runs the work."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from .._io.extras import import_extra

_LOCAL = ("threads", "processes")
_MOST_SECONDS = 10  # to connect


@contextlib.contextmanager
def connected(address: str) -> Iterator[None]:
    """Inside, `kerneldist.dask` runs at `address`: a scheduler's, "threads" or "processes"."""
    dask = import_extra("dask", "dask", "--scheduler")
    if address in _LOCAL:
        with dask.config.set(scheduler=address, chunksize=1):
            yield
        return
    advice = "give a running scheduler's HOST:PORT, or 'threads' or 'processes'"
    if ":" not in address:
        raise ValueError(f"--scheduler {address!r} is not an address: {advice}")
    distributed = import_extra("distributed", "dask", "--scheduler")
    patience = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    try:
        client = distributed.Client(address, timeout=min(patience, _MOST_SECONDS))
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ConnectionError(
            f"cannot connect to a Dask scheduler at {address!r} ({cause}): {advice}"
        ) from None
    with client:
        yield
