"""The compiled inner loop of the method of characteristics. `simulator` prepares its arguments.

The state is the head at each node and the velocity at both ends of each reach, which differ at a leak. The time
step is one reach's travel time, so waves need no interpolation. Every coefficient is per reach and per step.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from leakloc.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function) -> Function:
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "reassoc", "arcp"}, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable, as in a read-only container
        return cast(Function, numba.njit(**options)(function))


@_compiled
def _orifice_head(closed_head: float, drain: float) -> float:
    """Solve h = closed_head - drain * sqrt(h). Nothing flows in below atmospheric pressure."""
    if closed_head <= 0:
        return closed_head
    return (np.sqrt(drain * drain / 4 + closed_head) - drain / 2) ** 2


@_compiled
def march(
    start_head: Floats,  # (nodes,)
    start_velocity: Floats,  # (reaches,)
    impedance: float,  # a / g
    resistance: float,  # steady loss over V|V|
    inertia: float,  # Brunone's coefficient
    shear: Floats,  # (terms, 2): gain and decay of each exponential of the wall shear's memory
    creep: Floats,  # (elements, 2): compliance and relaxed share of each Kelvin-Voigt element
    pump_droop: float,  # head lost by the source over V²
    leak_node: int,
    leak: Floats,  # (2,): velocity lost over sqrt(head), at leak_node and the next
    leak_opening: Floats,  # (steps,)
    valve: Floats,  # (steps,): velocity over sqrt(head), or the velocity itself with fixed_draw
    fixed_draw: bool,
    probe: int,
    out: Floats,  # (3, steps): head and velocity at the probe, and the lowest head anywhere
) -> None:
    """Advance one scenario from its steady state through every step."""
    reaches = len(start_velocity)
    head, left, right = start_head.copy(), start_velocity.copy(), start_velocity.copy()
    left_before, right_before = left.copy(), right.copy()
    forward, backward, wall = np.zeros(reaches), np.zeros(reaches), np.zeros(reaches)
    memory, strain = np.zeros((len(shear), reaches)), np.zeros((len(creep), reaches + 1))
    release = np.zeros(reaches + 1)
    source_head = head[0] + pump_droop * left[0] ** 2
    give = 0.0
    for k in range(len(creep)):
        give += creep[k, 0] * creep[k, 1]
    stiffness, admittance = 1 / (1 + give), 1 / impedance

    for step in range(len(valve)):
        for j in range(reaches):
            wall[j] = 0.0
        for k in range(len(shear)):
            gain, decay = shear[k, 0] / 2, shear[k, 1]
            for j in range(reaches):
                memory[k, j] = decay * memory[k, j] + gain * (left[j] + right[j] - left_before[j] - right_before[j])
                wall[j] += memory[k, j]
        for j in range(reaches):
            up, down = left[j], right[j]
            gradient = abs(down - up)
            direction = (up + down) / (abs(up + down) + 1e-5)  # a sign that the inverse fit can differentiate
            loss_up = resistance * up * abs(up) + inertia * impedance * (up - left_before[j] + direction * gradient)
            loss_down = resistance * down * abs(down)
            loss_down += inertia * impedance * (down - right_before[j] + direction * gradient)
            forward[j] = head[j] + impedance * up - loss_up - wall[j]
            backward[j] = head[j + 1] - impedance * down + loss_down + wall[j]
            left_before[j], right_before[j] = up, down

        # Creep takes give * head - release from each characteristic, solved together with the new head.
        for j in range(reaches + 1):
            release[j] = give * start_head[j]
        for k in range(len(creep)):
            share = creep[k, 1]
            for j in range(reaches + 1):
                release[j] += share * strain[k, j]
        for j in range(reaches):
            forward[j] += release[j + 1]
            backward[j] += release[j]

        for j in range(reaches - 1):
            head[j + 1] = stiffness * (forward[j] + backward[j + 1]) / 2
        for k in range(2):
            drain = stiffness * impedance * leak[k] * leak_opening[step] / 2
            head[leak_node + k] = _orifice_head(head[leak_node + k], drain)
        lift = source_head - stiffness * backward[0]
        slope = stiffness * impedance
        inflow = 2 * lift / (slope + np.sqrt(slope * slope + 4 * pump_droop * abs(lift)))
        head[0] = source_head - pump_droop * inflow * abs(inflow)
        if fixed_draw:
            head[reaches] = stiffness * forward[reaches - 1] - slope * valve[step]
        else:
            head[reaches] = _orifice_head(stiffness * forward[reaches - 1], slope * valve[step])

        lowest = head[0]
        for j in range(reaches):
            left[j] = (head[j] * (1 + give) - backward[j]) * admittance
            right[j] = (forward[j] - head[j + 1] * (1 + give)) * admittance
        for j in range(0, reaches, 8):
            lowest = min(lowest, head[reaches - j])
        for k in range(len(creep)):
            compliance, share = creep[k, 0], creep[k, 1]
            for j in range(reaches + 1):
                strain[k, j] += share * (compliance * (head[j] - start_head[j]) - strain[k, j])
        out[0, step] = head[probe]
        out[1, step] = left[probe] if probe < reaches else right[reaches - 1]
        out[2, step] = lowest
