"""One module a method. Each turns a `Problem` into an enclosure; `_methods` chooses among them.

A deterministic approximate engine has `refusal(problem)`, which says why it cannot take a problem,
and `energy(problem, budget, run)`. The enclosure is for the atoms as the core sees them.
"""
