"""The joint fit: parameters and valves first, with leakage spread thinly, and then the leaks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Flags
from leakloc.inference.settings import survey as settings
from leakloc.progress import Progress
from leakloc.surveying.balance import Balance
from leakloc.surveying.fit import SurveyFit
from leakloc.surveying.leakage import Leakage, sample_leakage, with_found_errors
from leakloc.surveying.linear import Linearised
from leakloc.surveying.signatures import SolvedLeaks, solve_signatures
from leakloc.surveying.start import with_learned_noise
from leakloc.surveying.valves import ValveOdds, choose_again, next_valve, shortlist


@dataclass(frozen=True)
class Solution:
    model: Linearised  # with its leakage spread evenly
    leakage: Leakage
    valves: list[ValveOdds]
    misfiled: Flags  # per sensor
    signatures: SolvedLeaks


def solve(fit: SurveyFit, progress: Progress) -> Solution:
    fit = replace(fit, progress=progress)
    model, misfiled = _relearn(Linearised(fit).with_learned_errors().settled())
    signatures = solve_signatures(model)
    model, findings = _add_valves(model, signatures, [])
    if model.fit.valves:
        model, further = _relearn(model)
        misfiled, signatures, valves = misfiled | further, solve_signatures(model), set(model.fit.valves)
        model, findings = _choose_again(model, signatures, findings)
        model, findings = _add_valves(model, signatures, findings)
        signatures = signatures if set(model.fit.valves) == valves else solve_signatures(model)
    model = model.with_learned_quality().with_learned_errors().settled()
    scales = np.r_[model.fit.scales[:-1], max(model.fit.scales[-1], 1.0) * settings.SOLVED_EFFECT_VARIANCE]
    slight, model = shortlist(model), Linearised(replace(model.fit, scales=scales))
    model = with_found_errors(model, signatures, slight)
    leakage = sample_leakage(model, signatures, slight)
    return Solution(model, leakage, findings, misfiled, signatures)


def _choose_again(
    model: Linearised, signatures: SolvedLeaks, earlier: list[ValveOdds]
) -> tuple[Linearised, list[ValveOdds]]:
    """Each valve was chosen before the later ones and the noise were known."""
    findings = []
    for first in earlier[: len(model.fit.valves)]:
        finding, best = choose_again(model, first, signatures)
        model = best if best is model else best.settled()
        findings += [finding] * (finding.probability >= 0.5)
    return model, findings


def with_leaks(model: Linearised, leakage: Leakage, balance: Balance) -> SurveyFit:
    """The fit that has the balance's leakage, each leak where it may be."""
    found_lps = balance.leak_factor * leakage.junction_lps
    leaks_lps, shares = (
        found_lps + balance.background_lps,
        balance.background_lps / (model.outflows.even_share + 1e-300),
    )
    effect = balance.leak_factor * leakage.effect + shares @ model.outflows.of_background
    model = Linearised(model.known_step(effect, leaks_lps))
    return model.known_step(found_lps @ model.outflows.of_leaks + shares @ model.outflows.of_background, leaks_lps)


def _relearn(model: Linearised) -> tuple[Linearised, Flags]:
    fit, misfiled = with_learned_noise(model.fit)
    return Linearised(fit).with_learned_errors(), misfiled


def _add_valves(
    model: Linearised, signatures: SolvedLeaks, findings: list[ValveOdds]
) -> tuple[Linearised, list[ValveOdds]]:
    """For as long as one more is likelier than not. The last finding may be one that fell short."""
    while len(model.fit.valves) < settings.MOST_VALVES:
        finding, best = next_valve(model, signatures)
        findings = [*findings, finding] if finding.valves else findings
        if finding.probability < 0.5:
            break
        model = best.settled()
    return model, findings
