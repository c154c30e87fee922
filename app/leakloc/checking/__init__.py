"""The one check of readings against a model, which comes before any verdict."""

from leakloc.checking.check import Check, check_readings
from leakloc.checking.finding import DataFault
from leakloc.checking.learning import learn_checked

__all__ = ["Check", "DataFault", "check_readings", "learn_checked"]
