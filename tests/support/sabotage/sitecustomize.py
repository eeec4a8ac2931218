"""Faults for a process that has this folder on PYTHONPATH. Files in its working folder set them."""

import sys
import time
from pathlib import Path

_true_time = time.time


def _stepped_time():
    step = Path("clock-step")
    return _true_time() + (float(step.read_text() or 0) if step.exists() else 0)


def _poison_solvers():
    from dataclasses import replace

    from gateway.control.solver.ipopt import IpoptSolver
    from gateway.control.solver.sqp import SqpSolver

    def poisoned(solve):
        def solve_badly(*args, **kwargs):
            solution = solve(*args, **kwargs)
            if Path("solver-gives-nan").exists() and (plan := solution.trajectory):
                return replace(
                    solution, trajectory=replace(plan, inputs=plan.inputs * float("nan"))
                )
            return solution

        return solve_badly

    for solver in (SqpSolver, IpoptSolver):
        solver.solve = poisoned(solver.solve)


time.time = _stepped_time
if "gateway.cycle.worker_main" in sys.orig_argv:
    _poison_solvers()
