"""One module a suite. Each has `ROWS`, a dict from a row's name to a `harness.Row`."""
