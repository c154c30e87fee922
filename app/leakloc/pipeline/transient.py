"""Locate a leak from one or several valve-closure tests."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from leakloc.errors import InputError, ReadingsError
from leakloc.pipeline.cnn.locating import check_same_pipe, locate_by_cnn
from leakloc.pipeline.cnn.model import CnnModel, load_cnn
from leakloc.pipeline.columns import TableSource
from leakloc.pipeline.eemd import locate_by_eemd
from leakloc.pipeline.finding import Finding, Plot, Series
from leakloc.pipeline.fitting import TraceModel
from leakloc.pipeline.inverse import locate_by_inverse_fit
from leakloc.pipeline.pipe import Pipe, PipeSource, read_pipe
from leakloc.pipeline.timing import SPEED_ERROR
from leakloc.pipeline.trace import Trace, cavitation_onset_s, find_closure, read_trace

METHODS = ("inverse", "eemd", "cnn")
_SAME_PLACE = 0.03  # of the length
_ODD_SPEED = 0.05  # beyond the error of a stated speed and that of measuring it


def locate(
    pipe: PipeSource,
    trace: TableSource | Sequence[TableSource],
    *,
    method: str = "inverse",
    model: CnnModel | str | os.PathLike[str] | None = None,
) -> Finding:
    """Find a leak from the head at the valve as it shuts. A list of traces is taken as repeats of one test.

    `method` is "inverse", "eemd" or "cnn". The last needs `model`: what `train_cnn` gave, or its folder.
    """
    pipe = read_pipe(pipe)
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if method == "cnn" and model is None:
        raise InputError("The cnn method needs a model (--model). Make one with `leakloc pipeline train`.")
    if method != "cnn" and model is not None:
        raise InputError(f"The {method} method uses no model. Leave the model out, or choose the cnn method.")
    cnn = model if model is None or isinstance(model, CnnModel) else load_cnn(model)
    if cnn is not None:
        check_same_pipe(cnn, pipe)
    sources = [trace] if isinstance(trace, str) or not isinstance(trace, Sequence) else trace
    if not sources:
        raise InputError("There is no trace. Give at least one.")
    traces = [read_trace(source, pipe) for source in sources]
    findings = [_locate_once(pipe, each, method, cnn) for each in traces]
    return _checked_speed(findings[0] if len(findings) == 1 else combine_tests(findings, pipe.length_m), pipe)


def _checked_speed(finding: Finding, pipe: Pipe) -> Finding:
    """A trace gives only the length over the speed. If it is the length that is wrong, every distance is."""
    measured, stated = finding.wave_speed_m_s, pipe.nominal_speed_m_s
    if measured is None or abs(measured / stated - 1) <= _ODD_SPEED:
        return finding
    scale, interval = stated / measured, finding.position_interval_m
    warning = (
        f"The measured wave speed, {measured:.0f} m/s, is {abs(measured / stated - 1):.0%} "
        f"{'above' if measured > stated else 'below'} the pipe's {stated:.0f} m/s. Check length_m: if the pipe's speed "
        f"is right, it is {scale * pipe.length_m:.1f} m long, not {pipe.length_m:g} m."
    )
    if finding.position_m is not None and interval is not None:
        warning += f" The leak is then at {scale * finding.position_m:.1f} m, and the interval covers both places."
        interval = interval[0] * min(scale * (1 - SPEED_ERROR), 1), interval[1] * max(scale * (1 + SPEED_ERROR), 1)
    return replace(finding, position_interval_m=interval, warnings=(*finding.warnings, warning))


def _locate_once(pipe: Pipe, trace: Trace, method: str, cnn: CnnModel | None) -> Finding:
    onset_s, warnings = cavitation_onset_s(trace, pipe), trace.warnings
    if onset_s is not None:
        warnings += (
            f"{trace.source}: the pipe cavitates from {onset_s:.3g} s, so the rest of the trace is not used. "
            "Cavitation can damage the pipe: repeat the test with less flow through the valve.",
        )
    try:
        closure = find_closure(trace, pipe)
    except ReadingsError as error:
        if onset_s is None:
            raise
        plot = Plot("Head at the valve", "Time (s)", "Head (m)", (Series("Measured", trace.time_s, trace.head_m),))
        evidence, warnings = (replace(plot, marks={"cavitation": onset_s}),), (*warnings, str(error))
        return Finding(method=method, verdict="unexplained", cavitation=True, evidence=evidence, warnings=warnings)
    if method == "eemd":
        finding = locate_by_eemd(pipe, trace, closure)
    else:
        model = TraceModel(pipe, trace, closure, until_s=onset_s)
        finding = locate_by_inverse_fit(model) if cnn is None else locate_by_cnn(cnn, model, trace)
    return replace(finding, cavitation=onset_s is not None, warnings=warnings + finding.warnings)


def combine_tests(findings: Sequence[Finding], length_m: float) -> Finding:
    """Take the median of the largest group of tests that agree. Without a majority, nothing is explained."""

    def agree(one: Finding, other: Finding) -> bool:
        apart = abs((one.position_m or 0) - (other.position_m or 0))
        return one.verdict == other.verdict and apart <= _SAME_PLACE * length_m

    group = max(([other for other in findings if agree(one, other)] for one in findings), key=len)
    group.sort(key=lambda finding: finding.position_m or 0)
    typical = group[len(group) // 2]
    tests = [{"verdict": each.verdict, "position_m": each.position_m} for each in findings]
    warnings = list(dict.fromkeys(warning for each in findings for warning in each.warnings))
    if len(group) < len(findings):
        answers = (each.verdict if each.position_m is None else f"{each.position_m:.4g} m" for each in findings)
        warnings.append(f"The tests disagree: {', '.join(answers)}.")
    if 2 * len(group) <= len(findings):
        typical = Finding(method=typical.method, verdict="unexplained", evidence=typical.evidence)
    if typical.verdict == "leak":
        # Repeats share the errors of the model, so the interval does not shrink with their number.
        rows = [[f.position_m, *(f.position_interval_m or ()), f.flow_lps, f.effective_area_mm2] for f in group]
        position, low, high, flow, area = np.median(np.array(rows, dtype=float), axis=0).tolist()
        typical = replace(
            typical, position_m=position, position_interval_m=(low, high), flow_lps=flow, effective_area_mm2=area
        )
    cavitation = any(each.cavitation for each in findings)
    return replace(
        typical, details={**typical.details, "tests": tests}, cavitation=cavitation, warnings=tuple(warnings)
    )
