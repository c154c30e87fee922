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
from leakloc.pipeline.record import OperatingPoints, Record

LAWS = ("darcy_weisbach", "hazen_williams")
SIGNIFICANT = 3.0  # standard deviations
METER_DRIFT = 0.002  # of the flow, between the reference and the record
_UNRELATED_FLOWS = 0.5  # logarithm of a ratio of flows: a meter's error at one says nothing of that at the other
_WORST_METERS = 0.05  # a larger disagreement is a wrong scale, which is the same at every flow
_UNKNOWN = 1000.0  # a prior's deviation that leaves a share of the flow free
_GAUGE_ERROR = 0.001  # of the pressure: the disagreement of the two gauges
_ANY_OFFSET_M = 100.0  # a prior's deviation that leaves the gauges' offset free
_STATED_FRICTION_ERROR = 0.05
_POSITION_SPREAD = 1.0  # of the length: keeps an undetermined position finite, and barely pulls on a determined one
_BOUNDS = np.array([[np.log(0.3), -np.inf, -3, -np.inf, -0.9, -0.5], [np.log(30), np.inf, 4, np.inf, 9, 0.5]])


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
    position_deviation: float
    friction_deviation: float
    cost: float  # chi-squared, priors included
    least_squares_cost: float
    history: Floats


def gauge_error_m(record: Record, pipe: Pipe) -> float:
    return max(_GAUGE_ERROR * _usual_pressure(record, pipe), 0.005)


def friction_surprise(pipe: Pipe, flow_lps: float, loss_m: float) -> float:
    """Return by how many standard deviations a head loss at a flow departs from what is known of the pipe's wall."""
    mean, deviation = _friction_prior(pipe, flow_lps)
    smooth_m = pipe.length_m * _darcy(pipe, np.array(flow_lps), 0.0)
    return float(abs(np.log(loss_m / smooth_m) - mean) / deviation) if loss_m > 0 else np.inf


def _usual_pressure(record: Record, pipe: Pipe) -> float:
    pressure = (record.head_in + record.head_out - sum(pipe.elevations_m)) / 2
    return max(float(pressure.mean()), 0.01)


def _friction_prior(pipe: Pipe, flow_lps: float) -> tuple[float, float]:
    if pipe.hazen_williams_c is not None:
        return 1.852 * np.log(150 / pipe.hazen_williams_c), _STATED_FRICTION_ERROR
    if pipe.roughness_mm is not None:
        rough, smooth = (_darcy(pipe, np.array(flow_lps), e) for e in (pipe.roughness_mm / 1000, 0.0))
        return float(np.log(rough / smooth)), _STATED_FRICTION_ERROR
    return 0.3, 1.0


def _darcy(pipe: Pipe, flow_lps: Floats, roughness_m: Floats | float) -> Floats:
    velocity, bore = flow_lps / 1000 / pipe.area_m2, pipe.diameter_m
    factor = physics.darcy_factor(velocity, bore, roughness_m)
    return factor * velocity * np.abs(velocity) / (2 * physics.GRAVITY * bore)


def drift_error(pipe: Pipe, record: OperatingPoints, reference: OperatingPoints | None, outlet_scale: float) -> float:
    """Return how much the meters' disagreement may differ from the reference's, as a share of the flow.

    A reference calibrates the meters only at its own flows. The error grows with the distance from those, until the
    two disagreements are independent. Each is then as large as stated, or as the reference shows if that is more.
    `outlet_scale` is what has been corrected already.
    """
    if reference is None:
        return METER_DRIFT
    # A leak moves the meters apart, so the distance is that of the nearer one.
    flows, known = (np.log(np.maximum([p.flow_in, p.flow_out], 1e-9)) for p in (record, reference))
    distance = np.maximum(np.maximum(flows.min(axis=0) - known.max(), known.min() - flows.max(axis=0)), 0).mean()
    shown = abs(np.log(outlet_scale) + reference.imbalance.sum() / reference.flow.sum())
    disagreement = max(pipe.meter_error_pct / 100, min(shown, _WORST_METERS))
    return float(np.hypot(METER_DRIFT, np.sqrt(2) * disagreement * min(distance / _UNRELATED_FLOWS, 1)))


class SteadyModel:
    """With `unlevelled`, the heads are pressures at unknown heights, and the offset is the rise of the ground."""

    def __init__(
        self,
        pipe: Pipe,
        law: str,
        record: OperatingPoints,
        reference: OperatingPoints | None,
        drift_error: float,
        unlevelled: bool,
    ) -> None:
        self.pipe, self.law, self.drift_error, self.unlevelled = pipe, law, drift_error, unlevelled
        parts = [record] if reference is None else [record, reference]
        self.points = OperatingPoints(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        self.leaking = np.arange(len(self.points)) < len(record)
        self.usual_flow = float(np.abs(record.flow_in).mean())
        self.usual_pressure = _usual_pressure(record, pipe)
        # Several leak-free flows tell a constant offset from friction, whatever its size.
        self.shows_offset = reference is not None and np.ptp(reference.flow) > 0.2 * np.abs(reference.flow).mean()
        self.offset_error = _ANY_OFFSET_M if self.shows_offset or unlevelled else gauge_error_m(record, pipe)
        self.bias_error = pipe.meter_error_pct / 100
        self.friction_prior = _friction_prior(pipe, self.usual_flow)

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
        scale = np.exp(friction) * _darcy(self.pipe, usual, 0.0) / _darcy(self.pipe, usual, roughness)
        return self.pipe.length_m * scale * _darcy(self.pipe, flow_lps, roughness)

    def leak_flow(self, u: Unknowns, upstream_loss: Floats) -> Floats:
        upstream, downstream = self.pipe.elevations_m
        ground = upstream + u.position * (downstream - upstream + self.unlevelled * u.offset)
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
        return np.concatenate([mass, energy, *priors, u.bias / self.bias_error, u.drift / self.drift_error], axis=1)

    def slopes(self, trials: Floats, unknowns: slice) -> tuple[Floats, Floats]:
        """Return the residuals (trials, terms) and their derivatives (trials, unknowns, terms)."""
        nudges = np.vstack([np.zeros(6), 1e-6 * np.eye(6)[unknowns]])
        residuals = self.residuals(Unknowns.of((trials[:, None] + nudges).reshape(-1, 6)))
        residuals = residuals.reshape(len(trials), len(nudges), -1)
        return residuals[:, 0], (residuals[:, 1:] - residuals[:, :1]) / 1e-6

    def complete(self, genes: Floats) -> Floats:
        """Given friction and area (trials, 2), solve for the rest, which enter all but linearly: (trials, 6)."""
        trials = np.hstack([genes, np.tile([0.5, 0, 0, 0], (len(genes), 1))])
        for _ in range(3):
            residuals, slopes = self.slopes(trials, slice(2, None))
            normal = slopes @ slopes.transpose(0, 2, 1) * (1 + 1e-12 * np.eye(4))
            trials[:, 2:] -= np.linalg.solve(normal, slopes @ residuals[:, :, None])[:, :, 0]
            trials = np.clip(trials, *_BOUNDS)
        return trials

    def lost_share(self) -> tuple[float, float]:
        """Return the share of the usual flow that is lost, and its standard deviation, from the flows alone.

        The verdict rests on this, so that a fault in the heads can neither make a leak nor hide one.
        """
        shares, deviations = self._explain_imbalance(0.5, self.points.head_loss, self.drift_error)
        return float(shares[0]), float(deviations[0])

    def gross_scale(self, values: Floats) -> tuple[float, float] | None:
        """Return the factor that the outlet meter needs, if proven far from 1, and the share still proven to be lost.

        A range of flows tells the two apart: a meter's error follows the flow, and a leak the pressure at its own
        place. That pressure comes from the fitted `values`.
        """
        position = float(np.clip(values[2], 0, 1))
        upstream_loss = self.loss(self.points.flow_in, values[:1]) + self.unlevelled * values[3]
        shares, deviations = self._explain_imbalance(position, upstream_loss, _UNKNOWN)
        proven = abs(shares[2]) > SIGNIFICANT * np.hypot(deviations[2], self.bias_error)
        lost = float(shares[0]) if shares[0] > SIGNIFICANT * deviations[0] else 0.0
        return (float(1 + shares[2]), lost) if proven else None

    def _explain_imbalance(self, position: float, upstream_loss: Floats, drift_error: float) -> tuple[Floats, Floats]:
        """Return the leak, the bias and the drift, as shares of the flow, and their standard deviations."""
        points, unit_leak = self.points, Unknowns.of(np.array([0, 1, position, 0, 0, 0]))
        causes = [self.leak_flow(unit_leak, upstream_loss)[0], points.flow_out, points.flow_out * self.leaking]
        design, target = np.array(causes) / points.imbalance_error, points.imbalance / points.imbalance_error
        prior = np.diag([_UNKNOWN**-2, self.bias_error**-2, drift_error**-2])
        rest = target - np.linalg.solve(design @ design.T + prior, design @ target) @ design
        inflation = max(1.0, float(rest @ rest) / max(len(points) - 2, 1))
        covariance = np.linalg.inv(design @ design.T / inflation + prior)
        return covariance @ design @ target / inflation, np.sqrt(np.diag(covariance))

    def cost(self, trials: Floats) -> Floats:
        return (self.residuals(Unknowns.of(trials)) ** 2).sum(axis=1)

    def fit(self) -> SteadyFit:
        """Search friction and area by BBO, solve the same problem by least squares, and keep the better."""
        share, deviation = self.lost_share()
        reach = 0.5 * abs(share) + 5 * deviation
        lower, upper = np.array([_BOUNDS[0, 0], share - reach]), np.array([_BOUNDS[1, 0], share + reach])
        found = bbo.minimise(lambda genes: self.cost(self.complete(genes)), lower, upper)

        start = np.clip([self.friction_prior[0], share, 0.5, 0, 0, 0], *_BOUNDS)
        check = least_squares(lambda row: self.residuals(Unknowns.of(row))[0], start, bounds=_BOUNDS, x_scale="jac")
        # A unit of chi-squared is one standard deviation; a hundredth of it is a tie.
        values = self.complete(found.best[None])[0] if found.history[-1] < 2 * check.cost + 0.01 else check.x
        cost, slopes = float(self.cost(values)[0]), self.slopes(values[None], slice(None))[1][0]
        inflation = max(1.0, cost / max(2 * len(self.points) - 3, 3))
        friction, _, position = np.sqrt(inflation * np.sum(np.linalg.pinv(slopes.T, rcond=1e-14)[:3] ** 2, axis=1))
        return SteadyFit(self, values, max(float(position), 1e-4), float(friction), cost, 2 * check.cost, found.history)
