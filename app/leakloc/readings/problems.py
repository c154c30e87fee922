"""Errors that one file among several may raise without ending the reading."""

from leakloc.errors import ReadingsError


class NoReadingsError(ReadingsError):
    """The table holds nothing for the model's sensors."""


class AmbiguousDateError(ReadingsError):
    """The day or the month may come first. Another file may tell."""
