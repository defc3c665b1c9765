"""Why there is no report."""


class ReportError(Exception):
    """The message names the cause, and the remedy where there is one."""


class NothingUsableError(ReportError):
    """More lines may still cure this one."""
