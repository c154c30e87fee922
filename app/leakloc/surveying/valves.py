"""Find valves that are shut or throttled, unknown to the model.

A valve moves the flows too far for one linear model. So pipes are shortlisted by their linear effect, then by one
EPANET solve each, and the best few are each given a fit of their own, whose evidence is compared.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference.posterior import log_sum_exp
from leakloc.inference.site import Hydraulics
from leakloc.surveying import settings
from leakloc.surveying.fit import Valve
from leakloc.surveying.linear import Linearised
from leakloc.surveying.sampling import Candidates, log_bayes_factors, log_evidence
from leakloc.surveying.signatures import Signatures

SHORTLIST, REFITTED = 40, 6
RIVAL_LEAKS = 3
# Extra head loss in a throttled pipe, in multiples of its own: from more than age explains to a valve barely open.
EXTRA_LOSSES = 3.0 ** np.arange(1, 8)
SHUT_ERROR = 0.25  # of the effect of shutting a pipe, as the rest of the model is unsure
WORTH_A_REFIT = 0.1  # odds by the linear model
NEGLIGIBLE = 12.0  # log odds below the best candidate
CUT_OFF_M = 200.0  # a shut pipe that takes this much from any junction's pressure has cut its supply


@dataclass(frozen=True)
class Finding:
    """One valve, with the pipes that it may be on, best first."""

    valves: list[Valve]
    log_odds: Floats  # of each, against no valve

    @property
    def probability(self) -> float:
        return float(np.exp(-np.logaddexp(0.0, -np.logaddexp.reduce(self.log_odds))))


@dataclass(frozen=True)
class Shortlist:
    pipes: Ints
    shut_effects: Floats  # (pipes, readings); 0 for a pipe that cannot be shut
    loss_effects: Floats  # of doubling its head loss
    most_loss: Floats  # the extra loss that is as good as shut

    def candidates(self, whitening: Floats, pipe_count: int) -> Candidates:
        """Shut pipes, for the sampler."""
        log_prior = np.where(self.shut_effects.any(axis=1), np.log(settings.SHUT_COUNT / pipe_count), -np.inf)
        return Candidates(
            self.shut_effects @ whitening, log_prior, np.ones(len(log_prior)), np.full(len(log_prior), SHUT_ERROR)
        )


def shortlist(model: Linearised) -> Shortlist:
    fit, site, points = model.fit, model.site, model.fit.points
    by_pool = np.array([point.to_resistance for point in points]).transpose(1, 0, 2)
    by_pool[[valve.pipe for valve in fit.valves]] = 0.0
    effects = by_pool.reshape(len(by_pool), -1)
    pipes = np.argsort(-log_sum_exp(_throttled(model, effects)[0]), kind="stable")[:SHORTLIST]
    pipes = pipes[effects[pipes].any(axis=1)]

    # Shut each at peak demand. At other times the effect is taken to shrink as the pipe's head loss does.
    peak, hydraulics = max(range(len(points)), key=lambda k: points[k].level * fit.weights[k]), fit.hydraulics
    point, changes = points[peak], np.zeros((len(pipes), len(site.sensors)))
    for row, pipe in enumerate(pipes.tolist()):
        shut = Hydraulics(site, hydraulics.vector, hydraulics.leaks_lps, np.r_[hydraulics.shut, pipe].astype(int))
        values = shut.simulate(point.regime, point.boundaries)
        if np.isfinite(values).all() and not _cuts_off(model, pipe, point.junction_pressure_m):
            changes[row] = np.where(point.blind, 0.0, values - point.values)
    at_peak = by_pool[pipes, peak]
    strength = np.maximum((at_peak**2).sum(axis=1), 1e-300)
    in_time = np.einsum("pks,ps->pk", by_pool[pipes], at_peak) / strength[:, None]
    most_loss = np.where(changes.any(axis=1), (changes * at_peak).sum(axis=1) / strength, np.inf)
    return Shortlist(
        pipes, (in_time[..., None] * changes[:, None]).reshape(-1, effects.shape[1]), effects[pipes], most_loss
    )


def _cuts_off(model: Linearised, pipe: int, before_m: Floats) -> bool:
    """After a solve with this pipe shut. Customers without water would have said so."""
    network = model.site.network
    ends = [node for node in network.link_nodes[network.pipes[pipe]].tolist() if node < len(before_m)]
    return any(model.site.solver.pressure_m(node) < before_m[node] - CUT_OFF_M for node in ends)


def _throttled(model: Linearised, effects: Floats) -> tuple[Floats, Floats]:
    """(pipes, extra losses) each: the log Bayes factor, and the most probable extra loss."""
    whitened = effects @ model.diffuse_whitening
    strength, score = (whitened**2).sum(axis=1), whitened @ model.diffuse_residual
    return log_bayes_factors(strength[:, None], score[:, None], EXTRA_LOSSES, EXTRA_LOSSES / 2)[:2]


def next_valve(
    model: Linearised, signatures: Signatures, known: tuple[Valve, Linearised] | None = None
) -> tuple[Finding, Linearised]:
    """The evidence for one more valve, and the fit with the likeliest. `known` is one that has its fit already."""
    listed, pipe_count = shortlist(model), len(model.site.network.pipes)
    whitened = listed.shut_effects @ model.diffuse_whitening
    strength, score = (whitened**2).sum(axis=1), whitened @ model.diffuse_residual
    shut = log_bayes_factors(strength, score, np.ones(1), np.full(1, SHUT_ERROR))[0]
    shut_prior, throttled_prior = np.log(np.array([settings.SHUT_COUNT, settings.THROTTLED_COUNT]) / pipe_count)
    shut = np.where(strength > 0, shut + shut_prior, -np.inf)
    by_loss, losses = _throttled(model, listed.loss_effects)
    by_loss = np.where((losses > 1) & (losses < listed.most_loss[:, None]), by_loss, -1e300)
    throttled = log_sum_exp(by_loss) - np.log(len(EXTRA_LOSSES)) + throttled_prior
    # A valve that the readings cannot show is no finding.
    odds = np.where(
        np.maximum(shut - shut_prior, throttled - throttled_prior) > 1, np.logaddexp(shut, throttled), -np.inf
    )
    worth_a_fit = np.logaddexp.reduce(odds) > np.log(WORTH_A_REFIT)

    fits = [] if known is None else [known]
    for row in np.argsort(-odds, kind="stable")[: REFITTED * worth_a_fit].tolist():
        if odds[row] < min(odds.max() / 2, odds.max() - NEGLIGIBLE):
            break
        pipe, loss = int(listed.pipes[row]), losses[row, by_loss[row].argmax()]
        if shut[row] >= throttled[row]:
            valve, effect = Valve(pipe), listed.shut_effects[row]
        else:
            # The flow falls as the resistance grows, and reaches 0 at the loss of a shut valve.
            factor = 1 + loss / max(1 - loss / listed.most_loss[row], 0.05) ** 2
            valve, effect = Valve(pipe, float(np.log(factor))), loss * listed.loss_effects[row]
        if known is None or (pipe, valve.shut) != (known[0].pipe, known[0].shut):
            fits.append((valve, model.diffuse_step((*model.fit.valves, valve), effect)))
    log_odds = np.array(
        [_log_evidence(fit, signatures) + (shut_prior if valve.shut else throttled_prior - 1) for valve, fit in fits]
    )
    order = np.argsort(-log_odds, kind="stable")
    finding = Finding(
        [fits[each][0] for each in order], log_odds[order] - (_log_evidence(model, signatures) if fits else 0.0)
    )
    return finding, fits[order[0]][1] if fits else model


def _log_evidence(model: Linearised, signatures: Signatures) -> float:
    """A normal prior makes a large leak at one place too surprising, so that a valve would be blamed for it."""
    leaks = signatures.leaks(model, model.diffuse_whitening)
    return model.log_evidence + log_evidence(leaks, model.diffuse_residual, RIVAL_LEAKS)
