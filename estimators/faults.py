"""An exception, as the one line that a failed cell keeps."""

from estimators.errors import NotApplicable, Status
from estimators.forward.switches import Place

_LONGEST = 1000


def describe(error: BaseException) -> str:
    if isinstance(error, NotApplicable):
        return str(error)
    text = f"{type(error).__name__}: {error}"[:_LONGEST]
    place = Place.of_error(error)
    return text if place is None else f"{text} ({place})"


def status_of(error: BaseException) -> Status:
    return Status.NOT_APPLICABLE if isinstance(error, NotApplicable) else Status.FAILED
