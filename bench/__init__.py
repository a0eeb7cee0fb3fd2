"""Times kerneldist against its peers. Run `python -m bench --help` from the repository's root."""

import os

THREADS = 2

# Libraries read these as they load, so they are set before any is imported.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = str(THREADS)
os.environ.setdefault("PYKEOPS_VERBOSE", "0")
os.environ.setdefault("KEOPS_VERBOSE", "0")
