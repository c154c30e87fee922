"""How the pages write numbers."""

import math


def whole(value: float) -> str:
    return f"{value:,.0f}"


def figure(value: float) -> str:
    """Three digits, at most two of them decimals, and never an exponent."""
    return f"{value:,.{min(max(2 - math.floor(math.log10(abs(value) or 1)), 0), 2)}f}"


def percent(probability: float | None, short: bool = False) -> str:
    """Never 0 or 100, as rounding must not turn a doubt into a certainty."""
    if probability is None:
        return ""
    if probability > 0.99:
        return ">99 %" if short else "over 99 %"
    if probability < 0.01:
        return "<1 %" if short else "under 1 %"
    return f"{100 * probability:.0f} %"
