"""Time tetens against hand-written monthly projections, each on one thread."""

import argparse
import sys
from functools import partial

import numpy as np
from monthly_job import Job, loss_of, points
from monthly_loops import with_numba, with_numpy

from tetens.bench.report import figure, machine, markdown
from tetens.bench.timing import best_times, valuation
from tetens.cli.options import whole_number

TOLERANCE = 1e-9
LOOPS = {"NumPy loop": with_numpy, "numba loop": with_numba}
NOTES = """\
- A difference is the largest in any point's loss, over the present value of all its payments.
- Only tetens checks its input, prices each policy and gives the variance."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=whole_number(1), default=100_000)
    rows, job, lines, worst = parser.parse_args().rows, Job(), [], 0.0
    basis = job.basis()
    for name, in_force in (("new business", False), ("in force", True)):
        book = points(rows, in_force)
        ours = partial(valuation, book, basis, future_business=True, threads=1)
        rivals = [partial(loop, book, job) for loop in LOOPS.values()]
        own, *times = best_times([ours, *rivals], budget=10.0)
        lines.append([name, "tetens", figure(1000 * own), "1", ""])
        loss = ours()[0]["loss_mean"].to_numpy()
        for rival, run, time in zip(LOOPS, rivals, times, strict=True):
            accounts = run()
            gap = np.max(np.abs(loss_of(accounts) - loss) / (accounts.sum(axis=0) + 1))
            lines.append([name, rival, figure(1000 * time), figure(time / own), f"{gap:.0e}"])
            worst = np.maximum(worst, gap)
    headers = ["Book", "Valued by", "Milliseconds", "Time over tetens's", "Difference"]
    print(f"{rows:,} points. {machine()}\n\n{markdown(headers, lines)}\n\n{NOTES}")
    return int(not worst < TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
