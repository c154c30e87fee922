"""Water hammer in one level pipe: a reservoir or pump, a leak, and a valve or a consumer at the far end."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.errors import InputError
from leakloc.pipeline.physics import GRAVITY, VAPOUR_HEAD_M, VISCOSITY, darcy_factor
from leakloc.pipeline.pipe import Pipe, PipeSource, read_pipe

Values: TypeAlias = float | Floats


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A test on a pipe. Any number may be an array, with one entry for each member of a batch."""

    head_m: Values  # at the downstream end, before anything happens
    velocity_m_s: Values  # likewise
    closure_start_s: Values = 0.0
    closure_time_s: Values | None = None  # None leaves the valve open
    closure_shape: tuple[Values, Values] = (1.0, 1.0)  # (m, n): the opening is (1 - s^m)^n as s runs from 0 to 1
    leak_position_m: Values = 0.0
    leak_area_mm2: Values = 0.0  # the hole's area times its discharge coefficient
    leak_start_s: Values | None = None  # None for a leak that has always been there
    leak_opening_s: Values = 0.0
    wave_speed_m_s: Values | None = None  # None for the pipe's
    friction_factor: Values | None = None  # Darcy's; None derives it from the pipe's roughness
    unsteady_friction: Values = 1.0  # a multiple of Vardy and Brown's convolution term
    brunone_coefficient: Values = 0.0  # of the acceleration model, the usual alternative to convolution
    creep: Sequence[tuple[Values, Values]] = ()  # Kelvin-Voigt elements: (retarded over instant compliance, time in s)
    pump_droop_m: Values = 0.0  # the source's head at no flow less that at the starting flow; 0 is a reservoir
    fixed_draw: bool = False  # the downstream end draws a flow that does not depend on the head


@dataclass(frozen=True, eq=False)
class Simulation:
    """What a sensor would record. Arrays are (batch, steps); the time step follows each member's wave speed."""

    time_s: Floats
    head_m: Floats
    flow_lps: Floats
    cavitates: Flags  # (batch,): the head fell to vapour pressure, after which these results do not hold


def simulate(
    pipe: PipeSource, scenario: Scenario, duration_s: float, *, reaches: int = 100, probe_m: float | None = None
) -> Simulation:
    """Solve a batch of scenarios by the method of characteristics.

    The probe is at the node nearest `probe_m`, by default at the valve. A leak between nodes is shared by the two,
    so the trace varies smoothly with its position.
    """
    from leakloc.pipeline.characteristics import march  # numba takes half a second to import

    pipe, s = read_pipe(pipe), scenario
    speed = pipe.nominal_speed_m_s if s.wave_speed_m_s is None else s.wave_speed_m_s
    numbers = [*(v for v in vars(s).values() if isinstance(v, np.ndarray)), *s.closure_shape]
    size = max(np.size(value) for value in (*numbers, *(v for pair in s.creep for v in pair)))

    def batch(value: Values) -> Floats:
        return np.broadcast_to(np.asarray(value, dtype=float), size)

    head, velocity, speed, area = (batch(v) for v in (s.head_m, s.velocity_m_s, speed, s.leak_area_mm2))
    position = batch(s.leak_position_m)
    probe_m = pipe.length_m if probe_m is None else probe_m
    if reaches < 4 or not duration_s > 0:
        raise InputError("A simulation needs at least 4 reaches and a positive duration.")
    if not ((head > 0) & (speed > 0) & (velocity >= 0) & (area >= 0)).all():
        raise InputError("The head and the wave speed must be positive; the velocity and the leak's area not negative.")
    if not (((position >= 0) & (position <= pipe.length_m)).all() and 0 <= probe_m <= pipe.length_m):
        raise InputError(f"The leak and the probe must lie between 0 and {pipe.length_m} m from the upstream end.")

    reach_m = pipe.length_m / reaches
    step_s = reach_m / speed
    time = step_s[:, None] * np.arange(int(np.ceil(duration_s / step_s.min())) + 1)
    place = np.clip(position / reach_m, 1, reaches - 1)
    node = np.minimum(place.astype(int), reaches - 2)
    shares = np.stack([node + 1 - place, place - node], axis=1)
    leak = shares * (area * 1e-6 / pipe.area_m2 * np.sqrt(2 * GRAVITY))[:, None]

    fastest = velocity + leak.sum(axis=1) * np.sqrt(head)
    roughness_m = (pipe.roughness_mm or 0.0) / 1000
    # A factor that is held constant must suit the transient too, where slow flow does not stay slow.
    derived = np.minimum(darcy_factor(fastest, pipe.diameter_m, roughness_m), 0.1)
    factor = derived if s.friction_factor is None else batch(s.friction_factor)
    resistance = factor * reach_m / (2 * GRAVITY * pipe.diameter_m)
    standing = leak if s.leak_start_s is None else np.zeros_like(leak)
    heads, velocities = _steady_state(head, velocity, resistance, node, standing, reaches)

    valve = np.broadcast_to((velocity if s.fixed_draw else velocity / np.sqrt(head))[:, None], time.shape).copy()
    if s.closure_time_s is not None:
        power, ease = (batch(value)[:, None] for value in s.closure_shape)
        valve *= (1 - _ramp(time, batch(s.closure_start_s), batch(s.closure_time_s)) ** power) ** ease
    opening = np.ones_like(time)
    if s.leak_start_s is not None:
        opening = _ramp(time, batch(s.leak_start_s), batch(s.leak_opening_s))
    shear = _shear_terms(pipe, fastest, step_s, reach_m * batch(s.unsteady_friction))
    creep = np.zeros((size, len(s.creep), 2))
    for k, (compliance, retardation_s) in enumerate(s.creep):
        creep[:, k, 0], creep[:, k, 1] = compliance, -np.expm1(-step_s / retardation_s)
    droop, inertia = batch(s.pump_droop_m) / np.maximum(velocities[:, 0], 1e-9) ** 2, batch(s.brunone_coefficient)

    out = np.empty((size, 3, time.shape[1]))
    probe = round(probe_m / reach_m)
    for i in range(size):
        march(
            heads[i], velocities[i], speed[i] / GRAVITY, resistance[i], inertia[i], shear[i], creep[i], droop[i],
            node[i], leak[i], opening[i], valve[i], bool(s.fixed_draw), probe, out[i],
        )  # fmt: skip
    return Simulation(time, out[:, 0], out[:, 1] * pipe.area_m2 * 1000, out[:, 2].min(axis=1) <= VAPOUR_HEAD_M)


def _ramp(time: Floats, start: Floats, duration: Floats) -> Floats:
    return np.clip((time - start[:, None]) / np.maximum(duration, 1e-12)[:, None], 0, 1)


def _steady_state(
    head: Floats, velocity: Floats, resistance: Floats, node: Floats, leak: Floats, reaches: int
) -> tuple[Floats, Floats]:
    """Work upstream from the valve; return the heads (batch, nodes) and the velocities (batch, reaches)."""
    lower_head = head + resistance * velocity**2 * (reaches - node - 1)
    between = velocity + leak[:, 1] * np.sqrt(lower_head)
    upstream = between + leak[:, 0] * np.sqrt(lower_head + resistance * between**2)
    offset = np.arange(reaches) - node[:, None]
    velocities = np.where(offset < 0, upstream[:, None], np.where(offset == 0, between[:, None], velocity[:, None]))
    heads = np.repeat(head[:, None], reaches + 1, axis=1)
    heads[:, :-1] += np.cumsum((resistance[:, None] * velocities**2)[:, ::-1], axis=1)[:, ::-1]
    return heads, velocities


def _shear_terms(pipe: Pipe, velocity: Floats, step_s: Floats, weight_m: Floats) -> Floats:
    """Return Vardy and Brown's weighting function for smooth pipes as exponentials: (batch, terms, gain and decay).

    The function is exp(-B t) / (2 sqrt(pi t)) in viscous time t. Since 1 / sqrt(pi t) is the integral of
    exp(-n t) / (pi sqrt(n)) over n, a quadrature in log n gives the terms.
    """
    if not weight_m.any():
        return np.zeros((len(step_s), 0, 2))
    reynolds = np.maximum(velocity * pipe.diameter_m / VISCOSITY, 2000)
    damping = (reynolds ** np.log10(15.29 / reynolds**0.0567) / 12.86)[:, None]
    step = (4 * VISCOSITY * step_s / pipe.diameter_m**2)[:, None]
    ratio = 12.0
    rates = 3 / step / ratio ** np.arange(5)
    weights = np.sqrt(rates) * np.log(ratio) / (2 * np.pi)
    weights[:, -1] /= 1 - ratio**-0.5  # the slowest term stands for all slower ones
    exponent = (rates + damping) * step
    scale = 16 * VISCOSITY / (GRAVITY * pipe.diameter_m**2) * weight_m[:, None]
    return np.stack([scale * weights * -np.expm1(-exponent) / exponent, np.exp(-exponent)], axis=2)
