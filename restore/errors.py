"""The error that bad input raises."""

from collections.abc import Iterable, Sequence


class RestoreError(ValueError):
    """Input that cannot be used. The message names the cause and is fit to show to a user as it is."""


def choose(name: str, choices: Iterable[str], what: str) -> str:
    """Return the choice that `name` spells, ignoring case, or raise an error that suggests the nearest."""
    known = list(choices)
    spelled = str(name).strip().lower()
    if spelled in known:
        return spelled
    raise RestoreError(f"unknown {what} {name!r}. {suggestion(spelled, known)}")


def suggestion(word: str, known: Sequence[str]) -> str:
    """What to say of a word that is none of `known`."""
    from difflib import get_close_matches

    hints = [f"Did you mean {nearest!r}? " for nearest in get_close_matches(word.lower(), known, n=1)]
    return f"{''.join(hints)}Choose from: {', '.join(known)}."
