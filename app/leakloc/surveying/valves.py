"""Find valves that are shut or throttled, unknown to the model.

A valve moves the flows too far for one linear model. So pipes are shortlisted by their linear effect, then by one
EPANET solve each, and the best few are each given a fit of their own, whose evidence is compared.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference.likelihood import log_bayes_factors
from leakloc.inference.posterior import log_sum_exp
from leakloc.inference.settings import SHUT_ERROR
from leakloc.inference.settings import survey as settings
from leakloc.inference.valves import EXTRA_LOSSES, suspect_valves, throttling
from leakloc.progress import steps
from leakloc.surveying.fit import Valve
from leakloc.surveying.linear import Linearised
from leakloc.surveying.sampling import Candidates, log_evidence
from leakloc.surveying.signatures import SolvedLeaks

STAGE = "Trying valves"
SHORTLIST, REFITTED = 40, 10
RIVAL_LEAKS = 3
WORTH_A_REFIT = 0.1  # odds by the linear model
NEGLIGIBLE = 12.0  # log odds below the best candidate
CUT_OFF_M = 200.0  # a shut pipe that takes this much from any junction's pressure has cut its supply


@dataclass(frozen=True)
class ValveOdds:
    """One valve, with the pipes that it may be on, best first."""

    valves: list[Valve]
    log_odds: Floats  # of each, against no valve

    @property
    def probability(self) -> float:
        return float(np.exp(-np.logaddexp(0.0, -np.logaddexp.reduce(self.log_odds))))


class Suspect(NamedTuple):
    """By the linear model."""

    valve: Valve
    effect: Floats
    log_odds: float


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
    pipes = suspect_valves(*_products(model, effects), SHORTLIST)

    # Shut each at peak demand. At other times the effect is taken to shrink as the pipe's head loss does.
    peak, hydraulics = max(range(len(points)), key=lambda k: points[k].level * fit.weights[k]), fit.hydraulics
    point, changes = points[peak], np.zeros((len(pipes), len(site.sensors)))
    for row, pipe in enumerate(pipes.tolist()):
        values = hydraulics.with_shut(pipe).simulate(point.regime, point.boundaries)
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


def _products(model: Linearised, effects: Floats) -> tuple[Floats, Floats]:
    """Of each whitened effect with itself, and with the residual."""
    whitened = effects @ model.diffuse_whitening
    return (whitened**2).sum(axis=1), whitened @ model.diffuse_residual


def next_valve(model: Linearised, signatures: SolvedLeaks) -> tuple[ValveOdds, Linearised]:
    """The evidence for one more valve, and the fit with the likeliest."""
    suspects = _suspects(model)
    if np.logaddexp.reduce([suspect.log_odds for suspect in suspects]) < np.log(WORTH_A_REFIT):
        return ValveOdds([], np.empty(0)), model
    least = min(suspects[0].log_odds / 2, suspects[0].log_odds - NEGLIGIBLE)
    tried = [suspect for suspect in suspects[:REFITTED] if suspect.log_odds >= least]
    fits = {
        s.valve: model.diffuse_step((*model.fit.valves, s.valve), s.effect)
        for s in steps(model.fit.progress, STAGE, tried)
    }
    return _compare(model, fits, signatures)


def choose_again(model: Linearised, earlier: ValveOdds, signatures: SolvedLeaks) -> tuple[ValveOdds, Linearised]:
    """For a valve that the fit has. Returns the fit with the likeliest, or with none if that is likelier."""
    known, network = earlier.valves[0], model.site.network
    others = tuple(valve for valve in model.fit.valves if valve != known)
    without, ends = model.diffuse_step(others).settled(), network.link_nodes[network.pipes]
    suspects = [suspect.valve for suspect in _suspects(without)]
    adjoining = [valve for valve in suspects if np.isin(ends[valve.pipe], ends[known.pipe]).any()]
    fits = {known: model}
    for valve in [*earlier.valves[: REFITTED // 2], *adjoining, *suspects]:
        model.fit.progress(STAGE, len(fits), REFITTED)
        tried = any((valve.pipe, valve.shut) == (rival.pipe, rival.shut) for rival in fits)
        if len(fits) < REFITTED and not tried and all(valve.pipe != other.pipe for other in others):
            # From the known one's fit, or that one would win by having been fitted longer.
            fits[valve] = model.with_valves((*others, valve)).diffuse_step()
    finding, best = _compare(without, fits, signatures)
    return finding, best if finding.probability >= 0.5 else without


def _suspects(model: Linearised) -> list[Suspect]:
    """The shortlisted pipes, each shut or throttled as the linear model finds likelier. Best first."""
    listed, suspects = shortlist(model), []
    strength, score = _products(model, listed.shut_effects)
    shut = np.where(strength > 0, log_bayes_factors(strength, score, np.ones(1), np.full(1, SHUT_ERROR))[0], -np.inf)
    by_loss, losses = throttling(*_products(model, listed.loss_effects))
    by_loss = np.where((losses > 1) & (losses < listed.most_loss[:, None]), by_loss, -1e300)
    throttled = log_sum_exp(by_loss) - np.log(len(EXTRA_LOSSES))
    for row in np.flatnonzero(np.maximum(shut, throttled) > 1).tolist():  # the readings cannot show the others
        pipe, loss = int(listed.pipes[row]), losses[row, by_loss[row].argmax()]
        odds = np.array([shut[row], throttled[row]]) + _log_priors(model)
        if odds[0] >= odds[1]:
            valve, effect = Valve(pipe), listed.shut_effects[row]
        else:
            # The flow falls as the resistance grows, and reaches 0 at the loss of a shut valve.
            factor = 1 + loss / max(1 - loss / listed.most_loss[row], 0.05) ** 2
            valve, effect = Valve(pipe, float(np.log(factor))), loss * listed.loss_effects[row]
        suspects.append(Suspect(valve, effect, float(np.logaddexp(*odds))))
    return sorted(suspects, key=lambda suspect: -suspect.log_odds)


def _log_priors(model: Linearised) -> Floats:
    """That one pipe is shut, and that it is throttled."""
    return np.log(np.array([settings.SHUT_COUNT, settings.THROTTLED_COUNT]) / len(model.site.network.pipes))


def _compare(
    without: Linearised, fits: dict[Valve, Linearised], signatures: SolvedLeaks
) -> tuple[ValveOdds, Linearised]:
    """The valves against each other under the same errors, and the best against none with each one's own errors."""
    valves, (shut, throttled) = list(fits), _log_priors(without)
    evidence = np.array([_log_evidence(fit, signatures) for fit in fits.values()])
    priors = np.array([shut if valve.shut else throttled - 1 for valve in valves])  # it pays for its fitted loss
    first = int(np.argmax(evidence + priors))
    best = fits[valves[first]].with_learned_errors()
    gain = _log_evidence(best, signatures) - _log_evidence(without.with_learned_errors(), signatures)
    # A valve may stand in for errors that nothing describes, so it counts less where those are large.
    log_odds = (gain + evidence - evidence[first]) / best.overdispersion + priors
    order = np.argsort(-log_odds, kind="stable")
    return ValveOdds([valves[each] for each in order], log_odds[order]), fits[valves[order[0]]]


def log_posterior(model: Linearised, signatures: SolvedLeaks) -> float:
    """Of a fit with its valves, up to a term that all fits of these pools share."""
    shut, throttled = _log_priors(model)
    return _log_evidence(model, signatures) + sum(shut if valve.shut else throttled for valve in model.fit.valves)


def _log_evidence(model: Linearised, signatures: SolvedLeaks) -> float:
    """A normal prior makes a large leak at one place too surprising, so that a valve would be blamed for it."""
    leaks = signatures.leaks(model, model.diffuse_whitening)
    return model.log_evidence + log_evidence(leaks, model.diffuse_residual, RIVAL_LEAKS)
