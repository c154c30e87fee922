"""The errors that only the service raises."""

from leakloc.errors import LeaklocError


class NotFoundError(LeaklocError):
    """There is no such model, version, job or record."""


class ConflictError(LeaklocError):
    """The request is well formed, but the present state does not allow it."""


class BusyError(LeaklocError):
    """A queue is full; the same request may succeed later."""
