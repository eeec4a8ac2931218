"""Whether a maintenance window is safe, found by rehearsing it with the real controller.

A *rehearsal* is a closed-loop simulation through the window. The *rest* is where the actuator is
left, and the *lead time* is how long before the start the plant begins to prepare.

From the outside in:

- `premises` gathers all that a verdict depends on, and `assessor` turns that into a `Verdict`.
- `preparation` groups windows that are close together, and gives each a rest and a lead time.
- `trials` tries a group from each state and under each forecast that the premises leave open,
  and `robustness` across the ranges of the uncertain parameters.
- `findings` tries each way through a group: a region, a plan from `rides`, or a schedule.
- `rehearsal` and `run` simulate the closed loop for one such way, and `series` spares them the
  repetitions of a recurring window.
- `offers` searches for what would work in place of a window that is refused.
"""
