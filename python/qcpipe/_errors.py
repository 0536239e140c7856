"""What the package raises and warns with."""


class Error(Exception):
    """Why a run failed. `message` is the cause, `hint` what to do, and `key` the dotted key at fault."""

    __module__ = "qcpipe"

    def __init__(self, message: str, hint: str | None = None, key: str | None = None) -> None:
        super().__init__(message, hint, key)
        self.message, self.hint, self.key = message, hint, key

    def __str__(self) -> str:
        cause = f"{self.key}: {self.message}" if self.key else self.message
        return f"{cause}\nhint: {self.hint}" if self.hint else cause


class InputError(Error, ValueError):
    """The input is wrong or too large."""

    __module__ = "qcpipe"


class UnknownNameError(InputError, KeyError):
    """Wrong input that a mapping must also raise as a `KeyError`."""


class RunWarning(UserWarning):
    """A reason to doubt a result, or something that the run had to mend."""

    __module__ = "qcpipe"


def wrong_type(key: str, wanted: str, found: object, hint: str | None = None) -> InputError:
    return InputError(f"expected {wanted}, but found a value of type {type(found).__name__}", hint, key)
