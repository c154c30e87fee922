"""Write corrections into a user's own `.inp` file, and leave every other byte of it as it was."""

from __future__ import annotations

import codecs
import copy
import io
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.inp import units
from leakloc.hydraulics.inp.amending import closing_multipliers, unused_exponents
from leakloc.hydraulics.inp.convert import convert
from leakloc.hydraulics.inp.syntax import Inp, Line, parse
from leakloc.hydraulics.inp.units import Place
from leakloc.hydraulics.network import DAY_S, HOUR_S, LPS_PER_FLOW_UNIT, Network, metres_per_length_unit

LONGEST_PATTERN_DAYS = 28
PER_LINE = 8  # multipliers
SHORTEST_STEP_S = 60
_WORD = re.compile(r'"[^"]*"?|[^ \t\r\n\f\v\ufeff\xa0\0\x1a]+')


@dataclass(frozen=True)
class Corrections:
    """By the IDs of the elements."""

    roughness: Mapping[str, float] = field(default_factory=dict)  # new values, in the file's units
    diameter_factors: Mapping[str, float] = field(default_factory=dict)
    minor_loss: Mapping[str, float] = field(default_factory=dict)  # new values
    closed: tuple[str, ...] = ()
    demand_factors: Mapping[str, float] = field(default_factory=dict)  # on a junction's positive demands
    daily_factors: tuple[Floats, ...] = ()  # each evenly spaced over the day from midnight, to multiply patterns by
    daily_factor_of: Mapping[str, int] = field(default_factory=dict)  # which of them a junction's demands take
    more_emitter: Mapping[str, float] = field(default_factory=dict)  # L/s per m^exponent
    more_head_m: Mapping[str, float] = field(default_factory=dict)  # of reservoirs
    more_setting_m: Mapping[str, float] = field(default_factory=dict)  # of pressure valves


class Change(NamedTuple):
    """Values are as the files have them. `before` is empty for what is new."""

    element: str  # such as "pipe P12"
    quantity: str
    before: str
    after: str


def corrected_inp(data: bytes, network: Network, corrections: Corrections) -> tuple[bytes, list[Change]]:
    """`network` is what `data` was read as."""
    editor = _Editor(network, data)
    _comment_out_foreign_sections(editor)
    _correct_pipes(editor, corrections)
    _keep_closed(editor, corrections.closed)
    _drop_closing_multipliers(editor)
    if corrections.daily_factors:
        _shorten_pattern_step(editor)
    period_s = _correct_demands(editor, corrections)
    if corrections.daily_factors:
        _run_for_the_mean_day(editor, period_s)
    _add_emitters(editor, corrections.more_emitter)
    _correct_supplies(editor, corrections)
    return editor.encoded(), editor.changes


class _Editor:
    def __init__(self, network: Network, data: bytes) -> None:
        self.network, self._data = network, data
        self.inp, self._text = parse(network.name, data)
        self._lines = list(io.StringIO(self._text, newline=""))
        self._newline = "\r\n" if "\r\n" in self._text else "\n"
        self._added: dict[str, list[str]] = defaultdict(list)
        self.changes: list[Change] = []
        self.pattern_step_s = network.pattern_step_s

    def as_solved(self, *emitters: Line) -> Inp:
        """The file as edited so far, in the units of `network`, with these lines before its own emitters."""
        inp = copy.deepcopy(self.inp)
        inp.sections.setdefault("EMITTERS", [])[:0] = emitters
        convert(inp)
        return inp

    def set(self, place: Place, value: float | str, element: str, quantity: str, default: str = "") -> None:
        """Replace a word, or add it as the line's next."""
        words, text = place.line.words, value if isinstance(value, str) else f"{value:.5g}"
        position = place.position % len(words) if place.position < 0 else place.position
        before = words[position] if position < len(words) else default
        if before == text or (not isinstance(value, str) and place.value == float(text)):
            return
        self.write(place.line, position, text)
        self.changes.append(Change(element, quantity, before, text))

    def write(self, line: Line, position: int, text: str) -> None:
        raw = self._lines[line.number - 1]
        spans = [word.span() for word in _WORD.finditer(raw.partition(";")[0])]
        if position < len(spans):
            start, end = spans[position]
            spare = len(raw[end:]) - len(raw[end:].lstrip(" ")) - 1  # keep the columns in line
            written = text.ljust(end - start) + raw[end + max(min(len(text) - (end - start), spare), 0) :]
            self._lines[line.number - 1], line.words[position] = raw[:start] + written, text
        else:
            self._lines[line.number - 1] = f"{raw[: spans[-1][1]]}  {text}{raw[spans[-1][1] :]}"
            line.words.append(text)

    def drop_last(self, line: Line) -> None:
        """Remove a line's last word, and its ID too if nothing else would be left."""
        raw = self._lines[line.number - 1]
        ends = [word.end() for word in _WORD.finditer(raw.partition(";")[0])]
        self._lines[line.number - 1] = raw[: ends[-2] if len(ends) > 2 else 0] + raw[ends[-1] :]
        line.words.pop()

    def rewrite(self, line: Line, *rows: list[str]) -> None:
        """Put other lines in a line's place, and keep its comment. It cannot be edited by word afterwards."""
        raw = self._lines[line.number - 1]
        spans = [word.span() for word in _WORD.finditer(raw.partition(";")[0])]
        indent = raw[: spans[0][0]]
        text = (self._newline + indent).join(map(_joined, rows))
        self._lines[line.number - 1] = indent + text + raw[spans[-1][1] :]

    def comment_out(self, line: Line) -> None:
        self._lines[line.number - 1] = re.sub(r"^\ufeff*", r"\g<0>;", self._lines[line.number - 1])

    def set_time(self, name: str, seconds: int) -> None:
        """Of [TIMES], such as "Pattern Timestep"."""
        keywords, text = [word[:4].upper() for word in name.split()], _clock_text(seconds)
        lines = units.time_lines(self.inp, *keywords)
        for line in lines:
            self.rewrite(line, [*line.words[: len(keywords)], text])
        if not lines:
            self.add("TIMES", *name.split(), text)
        self.changes.append(Change(f"time {name}", "value", _clock_text(units.time_s(self.inp, *keywords)), text))

    def add(self, section: str, *words: str) -> None:
        self._added[section].append(" " + _joined(words))

    def encoded(self) -> bytes:
        lines, newline = self._lines.copy(), self._newline
        end = next((at for at, line in enumerate(lines) if line.lstrip().upper().startswith("[END")), len(lines)) - 1
        for section, added in sorted(self._added.items(), key=lambda item: not self.inp.lines(item[0])):
            own = self.inp.lines(section)
            after, heading = (own[-1].number - 1, []) if own else (end, [f"[{section}]"])
            lines[after] += "" if lines[after].endswith(("\n", "\r")) else newline
            lines[after] += newline.join([*heading, *added, *[""] * (1 + len(heading))])
        text = "".join(lines)
        if b"\0" in self._data[:64]:  # UTF-16 or UTF-32, which EPANET cannot open
            return text.removeprefix("\ufeff").encode()
        if self._text.encode("utf-8", "surrogateescape") == self._data:
            return text.encode("utf-8", "surrogateescape")
        bytes_of = dict(zip(self._text, self._data.removeprefix(codecs.BOM_UTF8), strict=True))  # a code page
        return bytes(bytes_of.get(letter, ord(letter)) for letter in text)


def _joined(words: Sequence[str]) -> str:
    return "  ".join(f'"{word}"' if re.search(r"\s", word) else word for word in words)


def _clock_text(seconds: int) -> str:
    return f"{seconds // HOUR_S}:{seconds // 60 % 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


def _comment_out_foreign_sections(editor: _Editor) -> None:
    """EPANET opens no file that has one."""
    for lines in editor.inp.foreign:
        for line in lines:
            editor.comment_out(line)
        editor.changes.append(Change(f"section {lines[0].words[0]}", "lines", "", "(made comments)"))


def _correct_pipes(editor: _Editor, corrections: Corrections) -> None:
    for line in editor.inp.lines("PIPES"):
        pipe, name = line.words[0], f"pipe {line.words[0]}"
        if pipe in corrections.diameter_factors:
            editor.set(Place(line, 4), (line.value(4) or 0.0) * corrections.diameter_factors[pipe], name, "diameter")
        if pipe in corrections.roughness:
            editor.set(Place(line, 5), corrections.roughness[pipe], name, "roughness")
        if pipe in corrections.minor_loss or pipe in corrections.closed:
            if line.value(6) is None:  # the status may stand in the place of the minor loss
                status = line.words[6:7]
                editor.write(line, 6, "0")
                for word in status:
                    editor.write(line, 7, word)
            if pipe in corrections.minor_loss:
                editor.set(Place(line, 6), corrections.minor_loss[pipe], name, "minor loss")
            if pipe in corrections.closed:
                editor.set(Place(line, 7), "Closed", name, "status", "Open")


def _keep_closed(editor: _Editor, closed: tuple[str, ...]) -> None:
    """The fit has these pipes shut all the time, so whatever would open one now closes it."""
    inp = editor.inp
    places = [(line.words[0], Place(line, 1), "status") for line in inp.lines("STATUS") if len(line.words) == 2]
    places += [(line.words[1], Place(line, 2), "control") for line in inp.lines("CONTROLS") if len(line.words) > 2]
    places += [(line.words[2], Place(line, 5), "rule") for line, acting in units.rule_clauses(inp) if acting]
    for pipe, place, kind in places:
        if pipe in closed and not place.line.has(place.position, "CLOSED"):
            editor.set(place, "Closed", f"pipe {pipe}", kind)
            if kind == "rule" and not place.line.has(3, "STATUS"):
                editor.write(place.line, 3, "STATUS")
    if any(len(line.words) > 2 for line in inp.lines("STATUS")):  # a range of links, which a later line overrides
        for pipe in closed:
            editor.add("STATUS", pipe, "Closed")


def _drop_closing_multipliers(editor: _Editor) -> None:
    """As the fit did, so that supplies and demands keep in step however long the file is run."""
    for line, position in closing_multipliers(editor.inp):
        editor.changes.append(Change(f"pattern {line.words[0]}", "last multiplier", line.words[position], "(removed)"))
        editor.drop_last(line)


def _shorten_pattern_step(editor: _Editor) -> None:
    """A fitted day needs a multiplier for each hour. All patterns share one step, so the file's own repeat theirs."""
    step_s = math.gcd(editor.pattern_step_s, HOUR_S)
    if editor.pattern_step_s <= HOUR_S or step_s < SHORTEST_STEP_S:
        return
    for line in editor.inp.lines("PATTERNS"):
        if values := [value for value in line.words[1:] for _ in range(editor.pattern_step_s // step_s)]:
            line.words[1:] = values
            starts = range(0, len(values), PER_LINE)
            editor.rewrite(line, *([line.words[0], *values[first : first + PER_LINE]] for first in starts))
    editor.set_time("Pattern Timestep", step_s)
    editor.pattern_step_s = step_s


def _run_for_the_mean_day(editor: _Editor, period_s: int) -> None:
    """A snapshot, or a day that is reported once, would not show what was fitted."""
    if units.time_s(editor.inp, "DURA") < DAY_S:
        editor.set_time("Duration", max(period_s, DAY_S))
    if units.time_s(editor.inp, "REPO", "TIME") > HOUR_S:
        editor.set_time("Report Timestep", HOUR_S)


def _correct_demands(editor: _Editor, corrections: Corrections) -> int:
    """Returns the seconds that the longest new pattern lasts."""
    inp, patterns, period_s = editor.inp, defaultdict[str, list[float]](list), 0
    for line in inp.lines("PATTERNS"):
        patterns[line.words[0]] += map(float, line.words[1:])
    default = next((line.words[1] for line in reversed(units.options(inp, "PATT")) if len(line.words) > 1), "1")
    listed = {line.words[0] for line in inp.lines("DEMANDS")}  # these replace the demand in [JUNCTIONS]
    places = [Place(line, 2) for line in inp.lines("JUNCTIONS") if line.words[0] not in listed]
    taken, made = {name.upper() for name in patterns}, dict[tuple[str, int], str]()
    for place in places + [Place(line, 1) for line in inp.lines("DEMANDS")]:
        junction, demand = place.line.words[0], place.value
        if demand is None or demand <= 0:
            continue
        if junction in corrections.demand_factors:
            editor.set(place, demand * corrections.demand_factors[junction], f"junction {junction}", "base demand")
        if junction in corrections.daily_factor_of:
            key = (*place.line.words[place.position + 1 :], default)[0], corrections.daily_factor_of[junction]
            if key not in made:
                made[key] = next(name for n in range(1, 10**6) if (name := f"survey-{n}").upper() not in taken)
                taken.add(made[key].upper())
                old, daily = patterns.get(key[0]) or [1.0], corrections.daily_factors[key[1]]
                period_s = max(period_s, _add_pattern(editor, made[key], old, daily))
                source = f"pattern {key[0]}" if key[0] in patterns else "a constant"
                editor.changes.append(Change(f"pattern {made[key]}", "multipliers", "", f"{source}, as fitted"))
            editor.set(Place(place.line, place.position + 1), made[key], f"junction {junction}", "pattern", "(default)")
    return period_s


def _add_pattern(editor: _Editor, name: str, multipliers: list[float], daily: Floats) -> int:
    """As long as it takes for the old pattern and the day to repeat together. Returns that, in seconds."""
    network, step_s = editor.network, editor.pattern_step_s
    period_s = math.lcm(len(multipliers) * step_s, DAY_S)
    steps = np.arange(period_s // step_s if period_s <= LONGEST_PATTERN_DAYS * DAY_S else len(multipliers))
    within = (np.arange(12) + 0.5) / 12
    clock_s = ((steps[:, None] + within) * step_s - network.pattern_start_s + network.start_clock_s) % DAY_S
    values = np.resize(multipliers, len(steps)) * daily[(clock_s * len(daily) / DAY_S).astype(int)].mean(axis=1)
    for first in range(0, len(values), PER_LINE):
        editor.add("PATTERNS", name, *(f"{value:.4f}" for value in values[first : first + PER_LINE]))
    return len(values) * step_s


def _add_emitters(editor: _Editor, more: Mapping[str, float]) -> None:
    network, own = editor.network, {line.words[0]: line for line in editor.inp.lines("EMITTERS")}
    for place in unused_exponents(editor.inp) if more else ():
        editor.set(place, network.emitter_exponent, "options", "emitter exponent")
    editor.as_solved(probe := Line(0, ["", "1"]))  # shows what the file's unit of coefficient was converted to
    per_unit = float(probe.words[1]) * LPS_PER_FLOW_UNIT[network.flow_units]
    for junction, coefficient in more.items():
        value, name = coefficient * network.pressure_unit_m**network.emitter_exponent / per_unit, f"junction {junction}"
        if junction in own:
            editor.set(Place(own[junction], 1), (own[junction].value(1) or 0.0) + value, name, "emitter")
        else:
            editor.add("EMITTERS", junction, f"{value:.5g}")
            editor.changes.append(Change(name, "emitter", "", f"{value:.5g}"))


def _correct_supplies(editor: _Editor, corrections: Corrections) -> None:
    network = editor.network
    for line in editor.inp.lines("RESERVOIRS"):
        if more_m := corrections.more_head_m.get(reservoir := line.words[0]):
            pattern = network.patterns[network.head_patterns[network.node_index[reservoir]]]
            more = more_m / metres_per_length_unit(network.flow_units) / (pattern.mean() or 1.0)
            editor.set(Place(line, 1), (line.value(1) or 0.0) + more, f"reservoir {reservoir}", "head")
    if not corrections.more_setting_m:
        return
    solved = {place.line.number: place.value for _, place in units.settings(editor.as_solved(), "PRV", "PSV")}
    for valve, place in list(units.settings(editor.inp, "PRV", "PSV")):
        more_m, setting = corrections.more_setting_m.get(valve.words[0]), solved.get(place.line.number)
        if more_m and setting and place.value:
            factor = max(1 + more_m * network.specific_gravity / network.pressure_unit_m / setting, 0.0)
            editor.set(place, place.value * factor, f"valve {valve.words[0]}", "setting")
