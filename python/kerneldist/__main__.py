"""Runs the command as `python -m kerneldist`."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
