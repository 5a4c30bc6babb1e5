"""Python's complaint about a law's arguments, completed with those that it takes."""

import dataclasses
from collections.abc import Iterator

from estimators.distributions.base import Distribution


def name_keywords(error: TypeError) -> None:
    """Add to the message, if `error` came from a call such as `Normal(0, 1)`."""
    called, found, _ = str(error).partition(".__init__() ")
    for law in _laws(Distribution) if found else ():
        if law.__qualname__ == called and dataclasses.is_dataclass(law):
            keywords = ", ".join(f"{x.name}=..." for x in dataclasses.fields(law) if x.init)
            if not str(error).endswith(advice := f". Write {law.__name__}({keywords})"):
                error.args = (f"{error}{advice}",)
            return


def _laws(base: type) -> Iterator[type]:
    laws: list[type] = base.__subclasses__()
    for law in laws:
        yield law
        yield from _laws(law)
