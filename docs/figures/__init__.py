"""Draws the pictures in docs/images. From the root of a clone: `python -m docs.figures`."""
