"""Has a table drifted since last month, and in which rows?

The rows are made-up orders. This month, one in ten is a new kind: dear, and slow to arrive.
"""

import numpy as np

import kerneldist as kd

COLUMNS = ["price", "weight", "days"]
rng = np.random.default_rng(0)


def orders(count: int) -> np.ndarray:
    return rng.normal([40, 900, 4], [10, 200, 1], size=(count, 3))


last_month, quiet_month, this_month = orders(1500), orders(1000), orders(1000)
this_month[:100] = rng.normal([60, 900, 6], [4, 200, 0.4], size=(100, 3))

# The columns have different units, so each gets a width of its own.
sigma = last_month.std(axis=0)

for name, table in {"a quiet month": quiet_month, "this month": this_month}.items():
    test = kd.two_sample_test(last_month, table, sigma=sigma, rng=0)
    print(f"{name}: p = {test.pvalue:.3f}, {'drift' if test.pvalue <= 0.01 else 'no drift'}")

# The witness is most negative where the second table has rows that the first lacks.
witness = kd.witness(last_month, this_month, this_month, sigma=sigma)
suspects = np.argsort(witness)[:50]
print(f"of the 50 most unusual rows, {np.count_nonzero(suspects < 100)} are of the new kind")
for column, usual, unusual in zip(
    COLUMNS, last_month.mean(axis=0), this_month[suspects].mean(axis=0), strict=True
):
    print(f"  {column}: {unusual:.1f} in those rows, {usual:.1f} last month")
