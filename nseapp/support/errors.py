"""The one exception and the one warning that a user is meant to see."""

import warnings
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


class ResultWarning(UserWarning):
    """Something that may spoil a result. The message names the likely cause and the remedy.

    Examples
    --------
    >>> import warnings
    >>> blind = nseapp.Settings(experiments=[{"name": "A", "nside": 8}], bands=[(31, 60)])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = nseapp.estimate(blind)
    >>> print(caught[0].category.__name__, caught[0].message)
    ResultWarning A: no band ends at or below its last multipole, 17. Add one.
    """


def warn(messages: Iterable[str]) -> None:
    """Issue each as a `ResultWarning`, from the line that called the caller."""
    for message in messages:
        warnings.warn(message, ResultWarning, stacklevel=3)


def shown(summary: str, messages: Iterable[str]) -> str:
    """The repr of a result, with a line for each of its warnings."""
    return "<" + "\n  warning: ".join([summary, *messages]) + ">"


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
