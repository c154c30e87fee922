"""Find the lines that EPANET's report complains of, and say how to fix them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_MOST_SHOWN = 5
_SUMMARY_CODE = 200  # "one or more errors in input file"
_VALUE_CODES = (202, 213)
# The last group is the number that `numbered` gave the line. An error in a rule quotes it in a second message.
_ERROR = re.compile(
    r"^ *(?:Input )?Error (\d+): *(.*?)"
    r"(?: +in (?:following line of .*:\n.*\n.* in )?\[(\w+)\] section:\n.*?(?:;(\d+))?)? *$",
    re.M,
)
_NAMES_A_TIME = re.compile(r"\b(AT|SYSTEM) (CLOCK)?TIME\b", re.IGNORECASE)

# These errors end with an ID, and quote no line.
_SECTION_OF_ID = {225: "TANKS", 226: "PUMPS", 227: "PUMPS", 230: "CURVES", 233: "JUNCTIONS"}
_REMEDIES = {
    201: "Check the line for missing or misspelt values.",
    202: "Write numbers with a decimal point; lengths, diameters and roughness must be above zero.",
    203: "Correct the ID, define the node, or delete the line.",
    204: "Correct the ID, define the link, or delete the line.",
    205: "Correct the ID, or add the pattern to [PATTERNS].",
    206: "Correct the ID, or add the curve to [CURVES].",
    207: "Delete the line: the flow alone opens and closes a check valve.",
    211: "Check the value: a setting, a length or a diameter cannot be negative.",
    213: "Check the value against EPANET's manual.",
    215: "Give each node, and each link, an ID of its own.",
    219: "Put a short pipe between the valve and the tank or reservoir.",
    220: "Put a short pipe between the valves.",
    221: "Order a rule's clauses as RULE, IF, THEN, ELSE, PRIORITY.",
    222: "Give the link two different nodes.",
    223: "The file needs at least one junction in [JUNCTIONS].",
    224: "Add the network's source to [RESERVOIRS] or [TANKS].",
    225: "The initial level must lie between the minimum and the maximum, and all within the volume curve.",
    226: "Give the pump a HEAD curve or a POWER.",
    227: "The head must fall as the flow rises.",
    230: "List the curve's points by rising x.",
    233: "Join the junction to a pipe, or delete it. If many are listed, the file may have been cut short.",
    252: "An ID has at most 31 characters.",
}


class _Line(NamedTuple):
    number: int
    section: str
    text: str
    rule: str  # the name of the one that it is in, if any


def numbered(text: str, line_numbers: Sequence[int]) -> str:
    """With the user's number for each line as its comment, which EPANET quotes with the line."""
    lines = zip(line_numbers, text.split("\n"), strict=False)
    return "".join(f"{line} ;{number}\n" if number else f"{line}\n" for number, line in lines)


def describe_errors(name: str, text: str, line_numbers: Sequence[int], code: int, report: str) -> str:
    """`report` is EPANET's on `numbered(text, line_numbers)`."""
    lines = list(_lines(text, line_numbers))
    errors = [error for error in _ERROR.findall(report.replace("\r", "")) if int(error[0]) != _SUMMARY_CODE]
    if not errors:
        return f"{name}: EPANET cannot open it (error {code}). {_REMEDIES.get(code, 'Open it in EPANET to see why.')}"

    shown, remedies = [], []
    for number, reason, section, line_number in errors[:_MOST_SHOWN]:
        error_code = int(number)
        found = _find(lines, error_code, reason, line_number)
        reason = f"{' '.join(reason.split())} (EPANET error {error_code})"
        if found is None:
            shown.append(f"in [{section}]: {reason}" if section else reason)
        else:
            lines.remove(found)
            rule = f", rule {found.rule}" if found.rule else ""
            shown.append(f"line {found.number}, in [{found.section}]{rule}: {reason}: {found.text[:100]}")
        remedies.append(_remedy(error_code, found))
    if len(errors) > _MOST_SHOWN:
        shown.append("and more")
    message = "\n  ".join([f"{name}: EPANET cannot open it:", *shown, " ".join(dict.fromkeys(filter(None, remedies)))])
    # Words of the file are quoted, and a terminal would obey the control characters in them.
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", message.rstrip())


def _remedy(code: int, line: _Line | None) -> str:
    if line is not None and code in _VALUE_CODES:
        if line.section == "TIMES" or _NAMES_A_TIME.search(line.text):
            return "Write a time as 21:00 or 9:00 PM, and check the line's other values."
        if line.section in ("CONTROLS", "RULES"):
            return "A status is OPEN or CLOSED, and a number has a decimal point. A control tests ABOVE or BELOW."
    return _REMEDIES.get(code, "")


def _lines(text: str, line_numbers: Sequence[int]) -> Iterator[_Line]:
    section = rule = ""
    for number, line in zip(line_numbers, text.split("\n"), strict=False):
        if line.startswith("["):
            section, rule = line.strip("[]"), ""
        elif number:
            if section == "RULES" and line.upper().startswith("RULE"):
                rule = line.partition(" ")[2]
            yield _Line(number, section, line, rule)


def _find(lines: list[_Line], code: int, reason: str, line_number: str) -> _Line | None:
    if line_number:
        found = [line for line in lines if line.number == int(line_number)]
    elif code in _SECTION_OF_ID:
        found = [
            line for line in lines if (line.section, line.text.split()[0]) == (_SECTION_OF_ID[code], reason.split()[-1])
        ]
    else:
        found = [line for line in lines if code == 252 and len(line.text.split()[0].encode()) > 31]
    return found[0] if found else None
