"""The one exception that a user is meant to see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     nseapp.Experiment(name="A")
    ... except nseapp.InputError as error:
    ...     print(error)
    there is no map. Set 'map' to a FITS file, or 'nside' to simulate one.
    """


@contextmanager
def blame(place: object) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for a misspelling: the nearest choice, or else all of them."""
    known = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(str(word).lower(), known, n=1):
        return f"Did you mean '{known[nearest[0]]}'?"
    return f"Choose from: {', '.join(known.values())}."
