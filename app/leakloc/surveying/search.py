"""The joint fit: parameters and valves first, with leakage spread thinly, and then the leaks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Flags
from leakloc.progress import Progress
from leakloc.surveying import settings
from leakloc.surveying.fit import Fit
from leakloc.surveying.leakage import Leakage, sample_leakage
from leakloc.surveying.linear import Linearised
from leakloc.surveying.signatures import Signatures, solve_signatures
from leakloc.surveying.start import with_learned_noise
from leakloc.surveying.valves import Finding, next_valve, shortlist

STAGE, STEPS = "Surveying", 3  # the model, the valves, the leaks
MOST_STEPS = 6
SETTLED = 2.0  # the change in log evidence at which a further step is not worth its time


@dataclass(frozen=True)
class Solution:
    fit: Fit  # at the posterior mean
    leakage: Leakage
    valves: list[Finding]
    misfiled: Flags  # per sensor


def solve(fit: Fit, progress: Progress) -> Solution:
    progress(STAGE, 0, STEPS)
    model, misfiled = _relearn(_settle(_rescale(fit)))
    progress(STAGE, 1, STEPS)
    signatures = solve_signatures(model)
    model, findings = _add_valves(model, signatures, [])
    if model.fit.valves:
        model, further = _relearn(model)
        misfiled, signatures, valves = misfiled | further, solve_signatures(model), set(model.fit.valves)
        model, findings = _choose_again(model, signatures)
        model, findings = _add_valves(model, signatures, findings)
        signatures = signatures if set(model.fit.valves) == valves else solve_signatures(model)
    progress(STAGE, 2, STEPS)
    scales = np.r_[model.fit.scales[:-1], max(model.fit.scales[-1], 1.0) * settings.SOLVED_EFFECT_VARIANCE]
    slight, model = shortlist(model), Linearised(replace(model.fit, scales=scales))
    leakage = sample_leakage(model, signatures, slight)
    progress(STAGE, STEPS, STEPS)
    return Solution(_with_leaks(model, leakage), leakage, findings, misfiled)


def _choose_again(model: Linearised, signatures: Signatures) -> tuple[Linearised, list[Finding]]:
    """Each valve was chosen before the later ones and the noise were known."""
    findings = []
    for valve in model.fit.valves:
        without = model.diffuse_step(tuple(other for other in model.fit.valves if other != valve))
        finding, best = next_valve(without, signatures, (valve, model))
        if finding.probability < 0.5:
            model = _settle(without)
        else:
            model = best if best is model else _settle(best)
            findings.append(finding)
    return model, findings


def _with_leaks(model: Linearised, leakage: Leakage) -> Fit:
    """The fit that has the posterior mean of the leakage, each leak where it may be."""
    background_lps = leakage.background_lps.mean()
    leaks_lps = leakage.junction_lps + background_lps * model.outflows.even_share
    model = Linearised(model.known_step(leakage.effect, leaks_lps))
    effect = leakage.junction_lps @ model.outflows.of_leaks + background_lps * model.outflows.of_background.sum(axis=0)
    return model.known_step(effect, leaks_lps)


def _settle(model: Linearised) -> Linearised:
    for _ in range(MOST_STEPS):
        before, model = model, model.diffuse_step()
        if abs(model.log_evidence - before.log_evidence) < SETTLED:
            break
    return model


def _relearn(model: Linearised) -> tuple[Linearised, Flags]:
    fit, misfiled = with_learned_noise(model.fit)
    return _rescale(fit), misfiled


def _rescale(fit: Fit) -> Linearised:
    return Linearised(replace(fit, scales=Linearised(fit).learned_scales()))


def _add_valves(model: Linearised, signatures: Signatures, findings: list[Finding]) -> tuple[Linearised, list[Finding]]:
    """For as long as one more is likelier than not. The last finding may be one that fell short."""
    while len(model.fit.valves) < settings.MOST_VALVES:
        finding, best = next_valve(model, signatures)
        findings = [*findings, finding] if finding.valves else findings
        if finding.probability < 0.5:
            break
        model = _settle(best)
    return model, findings
