"""The failures that users see. Each message names the cause and the way out."""


class FbgenError(Exception):
    """Any failure that fbgen reports without a traceback."""

    exit_status = 2


class InputError(FbgenError, ValueError):
    """A spec, file or argument cannot be used."""


class ToolError(FbgenError):
    """A compiler, simulator or optional package is missing, too old or broken."""


class RequirementError(FbgenError):
    """The bank misses a `min_` or `max_` key of its spec, or a clock budget."""

    exit_status = 1


class VerificationError(FbgenError):
    """Emitted code does not behave as the reference does."""

    exit_status = 1
