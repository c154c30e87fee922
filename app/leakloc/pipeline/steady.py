"""Steady flow through a pipe with one leak, as seen by imperfect meters, and its fit to operating points.

With j(Q) the head lost per metre, a leak at x of effective area A, and the pressure head p there:

    Q_in - Q_out = A sqrt(2 g p)
    H_in - H_out = j(Q_in) x + j(Q_out) (L - x)

The second is linear in x, so friction and area are the only unknowns that need a search.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from leakloc.arrays import Floats
from leakloc.pipeline import bbo, physics
from leakloc.pipeline.pipe import Pipe
from leakloc.pipeline.record import OperatingPoints

LAWS = ("darcy_weisbach", "hazen_williams")
METER_DRIFT = 0.002  # of the flow, between the reference and the record
_GAUGE_ERROR = 0.001  # of the pressure: the disagreement of the two gauges
_STATED_FRICTION_ERROR = 0.05
_POSITION_SPREAD = 1.0  # of the length: keeps an undetermined position finite, and barely pulls on a determined one
_FRICTION_RANGE = (np.log(0.3), np.log(30))


class Unknowns(NamedTuple):
    """Each field is a column, with a row for each trial."""

    friction: Floats  # logarithm of the head loss over that of a smooth pipe, at the usual flow
    area: Floats  # as the share of the usual flow that it loses at the usual pressure
    position: Floats  # share of the length
    offset: Floats  # m: what the gauges add to the head loss
    bias: Floats  # share of the flow that the outlet meter misses
    drift: Floats  # what it misses besides, in the record alone

    @classmethod
    def of(cls, rows: Floats) -> "Unknowns":
        return cls(*np.atleast_2d(rows).T[:, :, None])


@dataclass(frozen=True, eq=False)
class SteadyFit:
    model: "SteadyModel"
    values: Floats  # in the order of `Unknowns`
    deviations: Floats
    cost: float  # chi-squared, priors included
    least_squares_cost: float
    history: Floats


class SteadyModel:
    def __init__(self, pipe: Pipe, law: str, record: OperatingPoints, reference: OperatingPoints | None) -> None:
        self.pipe, self.law = pipe, law
        parts = [record] if reference is None else [record, reference]
        self.points = OperatingPoints(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        self.leaking = np.arange(len(self.points)) < len(record)
        self.usual_flow = float(np.abs(record.flow_in).mean())
        pressure = (record.head_in + record.head_out - pipe.upstream_elevation_m - pipe.downstream_elevation_m) / 2
        self.usual_pressure = max(float(pressure.mean()), 0.01)
        # Several leak-free flows tell a constant offset from friction, whatever its size.
        free_offset = reference is not None and np.ptp(reference.flow) > 0.2 * np.abs(reference.flow).mean()
        self.offset_error = 100.0 if free_offset else max(_GAUGE_ERROR * self.usual_pressure, 0.005)
        self.bias_error = pipe.meter_error_pct / 100
        self.friction_prior = self._friction_prior()

    def _friction_prior(self) -> tuple[float, float]:
        pipe = self.pipe
        if pipe.hazen_williams_c is not None:
            return 1.852 * np.log(150 / pipe.hazen_williams_c), _STATED_FRICTION_ERROR
        if pipe.roughness_mm is not None:
            rough, smooth = (self._darcy(np.array(self.usual_flow), e) for e in (pipe.roughness_mm / 1000, 0.0))
            return float(np.log(rough / smooth)), _STATED_FRICTION_ERROR
        return 0.3, 1.0

    def _darcy(self, flow_lps: Floats, roughness_m: Floats | float) -> Floats:
        velocity, bore = flow_lps / 1000 / self.pipe.area_m2, self.pipe.diameter_m
        factor = physics.darcy_factor(velocity, bore, roughness_m)
        return factor * velocity * np.abs(velocity) / (2 * physics.GRAVITY * bore)

    def roughness(self, friction: Floats) -> Floats:
        """Return the law's own coefficient: Hazen and Williams's C, or the wall's roughness in m."""
        if self.law == "hazen_williams":
            return 150 * np.exp(-friction / 1.852)
        # Swamee and Jain's formula, solved for the roughness.
        reynolds = self.usual_flow / 1000 / self.pipe.area_m2 * self.pipe.diameter_m / physics.VISCOSITY
        smooth = 5.74 / max(reynolds, 2000) ** 0.9
        return 3.7 * self.pipe.diameter_m * np.maximum(smooth ** np.exp(-friction / 2) - smooth, 0)

    def loss(self, flow_lps: Floats, friction: Floats) -> Floats:
        """Return the head that the whole pipe would lose at these flows."""
        roughness, usual = self.roughness(friction), np.array(self.usual_flow)
        if self.law == "hazen_williams":
            return self.pipe.length_m * physics.hazen_williams_slope(flow_lps / 1000, self.pipe.diameter_m, roughness)
        # The roughness sets how the loss grows with flow; the scale also covers laminar flow and a misstated bore.
        scale = np.exp(friction) * self._darcy(usual, 0.0) / self._darcy(usual, roughness)
        return self.pipe.length_m * scale * self._darcy(flow_lps, roughness)

    def leak_flow(self, u: Unknowns, upstream_loss: Floats) -> Floats:
        pipe = self.pipe
        ground = pipe.upstream_elevation_m + u.position * (pipe.downstream_elevation_m - pipe.upstream_elevation_m)
        pressure = np.maximum(self.points.head_in - u.position * upstream_loss - ground, 0.01)
        return self.leaking * u.area * self.usual_flow * np.sqrt(pressure / self.usual_pressure)

    def _outflow(self, u: Unknowns) -> Floats:
        return self.points.flow_out * (1 + u.bias + u.drift * self.leaking)

    def _losses(self, u: Unknowns) -> tuple[Floats, Floats]:
        """Return the whole pipe's loss at the flows before and after the leak."""
        inflow, outflow = self.points.flow_in, self._outflow(u)
        mean = (inflow + outflow) / 2
        before, after = (np.where(self.leaking, flow, mean) for flow in (inflow, outflow))
        return self.loss(before, u.friction), self.loss(after, u.friction)

    def residuals(self, u: Unknowns) -> Floats:
        """Return (trials, terms) in standard errors: mass, energy, and what is known beforehand."""
        points, (before, after) = self.points, self._losses(u)
        mass = (points.flow_in - self._outflow(u) - self.leak_flow(u, before)) / points.imbalance_error
        energy = (points.head_loss - u.offset - after - u.position * (before - after)) / points.loss_error
        mean, deviation = self.friction_prior
        priors = [(u.friction - mean) / deviation, (u.position - 0.5) / _POSITION_SPREAD, u.offset / self.offset_error]
        return np.concatenate([mass, energy, *priors, u.bias / self.bias_error, u.drift / METER_DRIFT], axis=1)

    def complete(self, genes: Floats) -> Unknowns:
        """Given friction and area (trials, 2), solve for the unknowns that enter linearly."""
        points, none = self.points, np.zeros((len(genes), 1))
        u = Unknowns(genes[:, :1], genes[:, 1:], none + 0.5, none, none, none)
        before = self.loss(points.flow_in, u.friction)
        for _ in range(3):  # the leak's pressure depends a little on its position
            unexplained = points.imbalance - self.leak_flow(u, before)
            columns = (points.flow_out, points.flow_out * self.leaking)
            bias, drift = _ridge(columns, unexplained, points.imbalance_error, (self.bias_error, METER_DRIFT))
            u = u._replace(bias=bias, drift=drift)
            before, after = self._losses(u)
            unexplained, spreads = points.head_loss - (before + after) / 2, (_POSITION_SPREAD, self.offset_error)
            shift, offset = _ridge((before - after, np.ones(1)), unexplained, points.loss_error, spreads)
            u = u._replace(position=0.5 + shift, offset=offset)
        return u

    def cost(self, u: Unknowns) -> Floats:
        return (self.residuals(u) ** 2).sum(axis=1)

    def fit(self) -> SteadyFit:
        """Search friction and area by BBO, solve the same problem by least squares, and keep the better."""
        shares = (self.points.imbalance / self.usual_flow)[self.leaking]
        reach = float(np.abs(shares).max()) + 4 * self.bias_error
        lower, upper = np.array([_FRICTION_RANGE[0], -reach]), np.array([_FRICTION_RANGE[1], reach])
        found = bbo.minimise(lambda genes: self.cost(self.complete(genes)), lower, upper)
        evolved = np.concatenate(self.complete(found.best[None]), axis=1)[0]

        start = np.array([self.friction_prior[0], shares.mean(), 0.5, 0, 0, 0])
        bounds = np.array([[lower[0], *[-np.inf] * 5], [upper[0], *[np.inf] * 5]])
        check = least_squares(
            lambda values: self.residuals(Unknowns.of(values))[0], np.clip(start, *bounds), bounds=bounds, x_scale="jac"
        )
        # One unit of chi-squared is one standard deviation; less than a tenth of that is a tie.
        values = evolved if found.history[-1] < 2 * check.cost + 0.1 else check.x
        cost = float(self.cost(Unknowns.of(values))[0])
        slopes = (self.residuals(Unknowns.of(values + 1e-6 * np.eye(6))) - self.residuals(Unknowns.of(values))) / 1e-6
        inflation = max(1.0, cost / max(2 * len(self.points) - 3, 3))
        deviations = np.sqrt(inflation * np.diag(np.linalg.pinv(slopes @ slopes.T, rcond=1e-15, hermitian=True)))
        return SteadyFit(self, values, deviations, cost, 2 * check.cost, found.history)


def _ridge(
    columns: tuple[Floats, Floats], target: Floats, error: Floats, spreads: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Regress each row of `target` on two columns whose coefficients are expected near zero."""
    design = np.stack([np.broadcast_to(column / error, target.shape) for column in columns], axis=1)
    normal = design @ design.transpose(0, 2, 1) + np.diag(np.array(spreads) ** -2.0)
    solution = np.linalg.pinv(normal, rcond=1e-15, hermitian=True) @ design @ (target / error)[:, :, None]
    return solution[:, 0], solution[:, 1]
