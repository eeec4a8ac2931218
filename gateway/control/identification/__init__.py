"""System identification: transfer functions from recorded data, for a plant that has no model.

A *source* is an input or a measured disturbance, and a *response* is the transfer function from one
source to one output. Within this package, times are in sampling periods unless stated otherwise.

| Job | Modules |
| --- | --- |
| Running a step test | `pattern` plans the moves, and `back_off` shrinks them near a limit |
| Data onto an even grid | `trial`, with `sampling` and `ramps` |
| The whole procedure | `identify`, which is the one to read first |
| Whether the data will do | `excitation` |
| Fitting low-order models | `shapes`, `regression`, `source_fit` and `timings` |
| Least squares under drift | `whitening` and `linear` |
| Choosing among them | `selection` |
| Choosing in a short test | `rivals` finds models, `accounts` weighs them, and `choice` picks |
| Sampling a posterior | `priors`, `likelihood`, `cosines` and `tempering` |
| Gains without the bias of a low order | `gains` and `transients` |
| How far to trust the result | `validation`, `estimate`, `gain_intervals` and `doubts` |
"""
