"""Every error that leakloc raises on purpose. A message names the file, the place, the cause and the remedy."""


class LeaklocError(Exception):
    """Base of all errors below."""


class InputError(LeaklocError, ValueError):
    """A file or an argument cannot be used as given."""


class NetworkError(InputError):
    """The EPANET model cannot be opened or solved."""


class ReadingsError(InputError):
    """A table of readings, sensors or a trace cannot be read."""


class TooLargeError(InputError):
    """An input is above a documented limit."""


class ModelError(LeaklocError):
    """A stored model is missing, damaged, or written by a newer release."""


class NotFoundError(LeaklocError):
    """There is no such district, model, version, job or record."""


class ConflictError(LeaklocError):
    """The request is well formed, but the present state does not allow it."""


class BusyError(LeaklocError):
    """A queue is full; the same request may succeed later."""
