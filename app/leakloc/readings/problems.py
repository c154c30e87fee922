"""Errors that one file among several may raise without ending the reading."""

from leakloc.errors import ReadingsError


class NoReadingsError(ReadingsError):
    """The table holds nothing for the model's sensors."""


class AmbiguousDateError(ReadingsError):
    """The day or the month may come first. Another file may tell."""

    def __init__(self, doubt: str, remedy: str = "") -> None:
        super().__init__(doubt, remedy)
        self.doubt = doubt

    def __str__(self) -> str:
        return " ".join(self.args).strip()
