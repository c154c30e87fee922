"""Simulated traces for training, cut to the window that the networks see."""

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats
from leakloc.pipeline.fitting import leak_area_mm2
from leakloc.pipeline.physics import GRAVITY
from leakloc.pipeline.pipe import Pipe
from leakloc.pipeline.simulator import Scenario, simulate
from leakloc.pipeline.trace import round_trip_s

# In round trips from the middle of the front. Heads in it are shifted to 0 before the closure and scaled to 1 after.
WINDOW = np.linspace(-0.15, 1.12, 193)
STRENGTHS = (0.006, 1.0)  # the paper's holes of 0.4 to 3.5 mm in its pipe, and a little more
CLOSURE_TRIPS = (0.015, 0.25)
SMALLEST_ECHO = 2 * STRENGTHS[0] / (1 + STRENGTHS[0])  # the paper's Δh, as a share of the rise
_PLASTIC_BELOW_M_S = 900
_BATCH = 1000


@dataclass(frozen=True, eq=False)
class Examples:
    windows: Floats  # (examples, len(WINDOW))
    targets: Floats  # (examples, 2): position over length, and the root of the strength, which is 0 without a leak


def simulate_examples(pipe: Pipe, count: int, random: np.random.Generator) -> Examples:
    """Simulate leaks of all sizes all along the pipe, a tenth of them absent.

    A pipe's file does not give the head, the flow or the closure of a future test, so these vary too.
    """
    batches = [_simulate_batch(pipe, min(_BATCH, count - done), random) for done in range(0, count, _BATCH)]
    return Examples(*(np.concatenate(parts).astype(np.float32) for parts in zip(*batches, strict=True)))


def _simulate_batch(pipe: Pipe, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    def spread(low: float, high: float) -> Floats:
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    def sometimes(share: float) -> Floats:
        return (random.random(count) < share).astype(float)

    trip, speed = round_trip_s(pipe), pipe.nominal_speed_m_s
    position = (random.permutation(count) + random.random(count)) / count  # one in each stretch, as in the paper
    strength = spread(*STRENGTHS) * sometimes(0.9)
    head, closure = spread(10, 80), spread(*CLOSURE_TRIPS) * trip
    start = random.uniform(0.01, 0.02, count) * trip
    convolution = sometimes(0.5)
    creep = 0.3 if speed < _PLASTIC_BELOW_M_S else 0.01
    scenario = Scenario(
        head_m=head,
        velocity_m_s=head * spread(0.1, 0.9) * GRAVITY / speed,
        closure_start_s=start,
        closure_time_s=closure,
        closure_shape=(spread(1, 3), 1 + sometimes(0.4) * random.uniform(0, 1.5, count)),
        leak_position_m=position * pipe.length_m,
        leak_area_mm2=leak_area_mm2(pipe, strength, speed, head),
        friction_factor=spread(0.012, 0.05),
        unsteady_friction=convolution * random.uniform(0, 1.5, count),
        brunone_coefficient=(1 - convolution) * random.uniform(0, 0.04, count),
        creep=[(creep * random.random(count) ** 2, spread(0.1, 3) * trip)],
    )
    run = simulate(pipe, scenario, (WINDOW[-1] + CLOSURE_TRIPS[1] + 0.06) * trip)

    time, surge = run.time_s[0], np.nan_to_num(run.head_m - head[:, None])
    rise = np.where(time <= (start + closure)[:, None] + time[1], surge, 0).max(axis=1)
    # The errors with which `find_closure` measures a real trace.
    rise *= random.normal(1, 0.01, count)
    stretch, slip = random.normal(1, 0.007, count), random.normal(0, 0.001, count)
    windows = np.empty((count, len(WINDOW)))
    for row, values in enumerate(surge / rise[:, None]):
        after = max(1, int(np.argmax(values >= 0.5)))
        middle = np.interp(0.5, values[after - 1 : after + 1], time[after - 1 : after + 1])
        windows[row] = np.interp(middle + (WINDOW * stretch[row] + slip[row]) * trip, time, values)
    return np.clip(windows, -5, 5), np.stack([position, np.sqrt(strength)], axis=1)
