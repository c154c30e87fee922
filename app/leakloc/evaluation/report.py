"""Measure a model, and hold the figures."""

from __future__ import annotations

import copy
from collections import defaultdict
from typing import Any

import numpy as np

from leakloc.arrays import Floats
from leakloc.evaluation.outcomes import Outcome, accuracy, honesty, mean, tidy
from leakloc.evaluation.page import render_page
from leakloc.evaluation.resolution import Resolution
from leakloc.evaluation.text import render_text
from leakloc.evaluation.trial import Findings, Trial
from leakloc.hydraulics.network import Network
from leakloc.inference.threads import one_thread
from leakloc.locating.trained import Trained
from leakloc.progress import Progress, silent

MOST_ALIKE = 10  # listed for one pipe


class Report:
    """How a model does on simulated leaks that it was not trained on. Made by `Model.report`."""

    def __init__(self, figures: dict[str, Any], network: Network) -> None:
        self._figures, self.network = figures, network

    def __repr__(self) -> str:
        return f"<leakloc.Report of {self._figures['model']['name']!r}>"

    def to_dict(self) -> dict[str, Any]:
        """Every figure, ready for JSON. One that could not be measured is None."""
        return copy.deepcopy(self._figures)

    def to_text(self) -> str:
        """The main figures, for a terminal."""
        return render_text(self._figures)

    def to_html(self) -> str:
        """One page with plots and a row per pipe. It has no script and loads nothing."""
        return render_page(self._figures, self.network)


def make_report(trained: Trained, about: dict[str, Any], progress: Progress = silent) -> Report:
    """`about` is the model's description. The same model always gives the same report."""
    with one_thread():
        trial = Trial(trained, about)
        findings, smallest = trial.run(progress), trial.smallest_leaks(progress)
        pipes = _pipe_figures(trial, findings, smallest)
        levels = [tidy(trial.moments[end].point(trial.baseline).level) for end in (0, -1)]
    determined = {row["pipe"] for row in pipes if row["undetermined"] is None}
    figures = {
        "simulated": True,
        "model": {name: about[name] for name in ("name", "version", "network", "exact", "pipes", "leak_lps")}
        | {"sensors": len(about["sensors"]), "reference_rows": about["reference_rows"]},
        "cases": {
            "seed": about["seed"],
            "leaks": len(findings.outcomes),
            "leak_free": len(findings.leak_free),
            "left_out": findings.left_out,
            "pipes": len(findings.tested),
            "sampled": len(findings.tested) < int(trial.can_leak.sum()),
            "noise": not about["exact"] or any(sensor.sigma for sensor in trial.site.sensors),
            "demand_levels": None if about["exact"] else levels,
            "thorough": trial.thorough,  # every case goes through the whole of `locate`
        },
        "all": {"pipes": len(pipes)} | accuracy(findings.outcomes),
        "determined": {"pipes": len(determined)} | accuracy([o for o in findings.outcomes if o.pipe in determined]),
        "false_alarms": mean(verdict != "no_leak" for verdict in findings.leak_free),
        "field": None if about["exact"] else honesty(findings.outcomes) | {"smallest_leak_lps": _spread(smallest)},
        "pipes": pipes,
        "leaks": [outcome.to_dict() for outcome in findings.outcomes],
    }
    return Report(figures, trial.site.network)


def _pipe_figures(trial: Trial, findings: Findings, smallest: Floats) -> list[dict[str, Any]]:
    network, resolution = trial.site.network, Resolution(trial.frame)
    by_pipe: dict[str, list[Outcome]] = defaultdict(list)
    for outcome in findings.outcomes:
        by_pipe[outcome.pipe].append(outcome)
    rows = []
    for pipe, (name, reason) in enumerate(zip(network.pipe_ids, resolution.undetermined(), strict=True)):
        alike = resolution.alike(pipe) if name in by_pipe else None
        rows.append(
            {
                "pipe": name,
                "length_m": tidy(network.length_m[network.pipes[pipe]]),
                "undetermined": reason if trial.can_leak[pipe] else "dry",
                "smallest_leak_lps": tidy(smallest[pipe]),
                "alike": None if alike is None else [network.pipe_ids[other] for other in alike[:MOST_ALIKE]],
                "alike_count": None if alike is None else len(alike),
                "accuracy": accuracy(by_pipe[name]) if name in by_pipe else None,
            }
        )
    return rows


def _spread(smallest: Floats) -> dict[str, Any]:
    """A pipe on which nothing is detected counts as the worst, and so may leave a figure None."""
    ranked = np.sort(smallest)
    best, median, worst = (tidy(ranked[index]) for index in (0, len(ranked) // 2, -1))
    return {"best": best, "median": median, "worst": worst, "undetectable_pipes": int(np.isnan(ranked).sum())}
