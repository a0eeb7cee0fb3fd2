"""Rigid alignment: `align`, which proves its gap, and `register`, for partial scans."""
