"""Tables, with one point a row.

`delimited`, `sheets` and `frames` each make a `Table`, and `choice` takes the points from it.
"""
