"""Coresets and ε-samples. The methods below `_job` import this package, so it imports nothing."""
