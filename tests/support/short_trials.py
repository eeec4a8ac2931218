"""Step tests of one to five steps, as they are made by hand, with the truth beside them."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from gateway.control.identification.identify import identify
from gateway.control.identification.trial import Trend, Trial, on_grid
from tests.support.trials import respond

STARTS = "at rest", "cold", "switched over", "in mid-response"
"""A cold plant's inputs were zero until the first sample. Those of a plant that is switched over
had other values until then, and those of one in mid-response until some time before."""


class Path(NamedTuple):
    """One input's true response, in periods."""

    gain: float
    delay: float
    lags: list[float]
    unseen_move: float
    """The move that the input made at or before the first sample."""


class ShortTrial(NamedTuple):
    """A generated test, and all that went into it."""

    trial: Trial
    paths: dict[str, Path]
    kind: dict
    before: int
    """The periods from the unseen moves to the first sample."""
    noise: float
    """The standard deviation of the white noise, with that of the quantization."""
    drift: float
    """The standard deviation of each step of the random walk."""


def short_trial(seed):
    """Return a trial of one output and one or two inputs.

    The record lasts from 1.5 to 8 of the longest lag, so most end unsettled. A response has one to
    three lags and a dead time. A third of the second inputs have no effect. The noise is from 0.2%
    to 2% of the output's range. Half of the sensors are quantized, and a third drift by 1%.
    """
    random = np.random.default_rng([28, seed])
    samples = int(random.integers(80, 400))
    longest_lag = samples / _log_uniform(random, 1.5, 8)
    start = STARTS[random.integers(len(STARTS))]
    count = 1 + (random.random() < 0.4)
    steps = int(random.integers(count, 6))
    first = random.uniform(0.03, 0.2)
    shares = first + (1 - first) * (np.arange(steps) + random.uniform(-0.2, 0.2, steps)) / steps
    times = (samples * np.append(first, shares[1:])).astype(int)
    before = round(longest_lag * random.uniform(0.2, 1.5)) if start == "in mid-response" else 0

    sources, paths, output = {}, {}, np.zeros(samples)
    for index in range(count):
        moves = np.zeros(before + samples)
        if start != "at rest":
            moves += random.uniform(10, 50)
        offset = 0.0 if start == "cold" else random.uniform(60, 200)
        for time in times[index::count]:
            moves[before + time :] += random.uniform(15, 50) * random.choice([-1, 1])
        gain = _log_uniform(random, 0.3, 1) * random.choice([-1, 1])
        if index and random.random() < 1 / 3:
            gain = 0.0
        lag = longest_lag * (random.uniform(0.4, 1) if index else 1)
        shares = (1, random.uniform(0.05, 0.5), random.uniform(0.02, 0.1))
        lags = [share * lag for share in shares[: 1 + random.integers(3)]]
        bottom = reduce(np.polymul, ([each, 1] for each in lags))
        delay = min(random.uniform(0, 0.4) * lag, 0.15 * samples)
        output += gain * respond([1], bottom, delay, moves)[before:]
        sources[f"u{index}"] = offset + moves[before:]
        paths[f"u{index}"] = Path(gain, delay, lags, moves[0])

    size = np.ptp(output)
    noise = size * _log_uniform(random, 0.002, 0.02)
    output += 20 + noise * random.normal(size=samples)
    drift = 0.0
    if random.random() < 1 / 3:
        walk = random.normal(size=samples).cumsum()
        drift = 0.01 * size / walk.std()
        output += drift * walk
    if random.random() < 0.5:
        quantum = size * random.uniform(0.005, 0.03)
        output = quantum * np.round(output / quantum)
        noise = np.hypot(noise, quantum / np.sqrt(12))
    clock = np.arange(float(samples))
    trends = {name: Trend(clock, values) for name, values in sources.items()}
    kind = {
        "start": start,
        "steps": steps,
        "lags": samples / longest_lag,
        "drifts": drift > 0,
        "inputs": count,
    }
    trial = on_grid(trends, {"y": Trend(clock, output)})
    return ShortTrial(trial, paths, kind, before, noise, drift)


class Outcome(NamedTuple):
    """What `identify` said of one input of a short trial, beside the truth."""

    seed: int
    source: str
    kind: dict
    truth: float
    gain: float | None
    """The gain that was found, or None for an integrator or no response."""
    has_response: bool
    is_doubted: bool
    is_covered: bool

    @property
    def is_right(self):
        return self.gain is not None and abs(self.gain - self.truth) <= 0.1 * abs(self.truth)

    @property
    def says_no_effect(self):
        return not (self.has_response or self.is_doubted)


def outcomes(seeds):
    for seed in seeds:
        trial, paths, kind, *_ = short_trial(seed)
        model = identify(trial)["y"]
        for source, (truth, *_) in paths.items():
            found = model.estimates.get(source)
            is_stable = found is not None and not found.response.shape.integrates
            gain = found.response.gain if is_stable else None
            is_covered = is_stable and found.gain_interval.low <= truth <= found.gain_interval.high
            is_doubted = source in model.doubts
            has_response = found is not None
            yield Outcome(seed, source, kind, truth, gain, has_response, is_doubted, is_covered)


def _log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
