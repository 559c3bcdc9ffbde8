"""The two errors that users see, and the wording they share."""

import difflib
import errno
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ProblemError(ValueError):
    """The problem, a formula or an option is wrong. The message names the cause and the cure.

    At the command line it is exit code 2.

    Examples
    --------
    >>> import rbdo
    >>> try:
    ...     rbdo.Normal(mean=1, sigma=0.1)
    ... except rbdo.ProblemError as error:
    ...     print(error)
    Normal has no parameter 'sigma'. Did you mean 'std'?
    """


class ModelError(RuntimeError):
    """A run of the model failed: it raised an error, timed out, or gave no finite number.

    The message shows the point. The run options `retries` and `on_failure` let a study go on.
    At the command line it is exit code 3.

    Examples
    --------
    >>> import rbdo
    >>> inputs = {"x": rbdo.Normal(mean=0, std=1)}
    >>> problem = rbdo.Problem(lambda x: {"y": float("nan")}, inputs=inputs)
    >>> rbdo.analyze(problem, "mean(y)")
    Traceback (most recent call last):
    rbdo.errors.ModelError: ...
    """


class OutOfRuns(Exception):
    """The next batch would pass the budget. Studies catch it and return what they have."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The cure for a name that is not among the known ones."""
    names = list(known)
    folded = {option.casefold(): option for option in names}
    close = difflib.get_close_matches(name.casefold(), folded, n=3)
    close.sort(key=lambda option: not option.startswith(name.casefold()))
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    if not names:
        return "None is defined."
    return f"Choose from {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


def listed(names: Iterable[str], most: int = 3) -> str:
    """The first few names, and how many more there are."""
    found = list(dict.fromkeys(names))
    rest = len(found) - most
    return ", ".join(found[:most]) + f" and {rest} more" * (rest > 0)


def require_integer(name: str, value: object, least: int, most: int) -> None:
    """Refuse an option that is not a whole number in its range."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= value <= most:  # type: ignore[operator]
        raise ProblemError(f"{name} is {value!r}; give a whole number from {least} to {most:,}.")


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse an option that is not one of its choices."""
    options = list(choices)
    if value not in options:
        raise ProblemError(
            f"There is no {name} {value!r}. {suggest(str(value), map(str, options))}"
        )


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of any ProblemError raised inside."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(f"{place}: {error}") from error.__cause__


def write_cure(error: OSError) -> str:
    """The cure for a file that cannot be written."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Free some space, or choose another folder."
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        return (
            "It or its folder is read-only, or another program holds it. Get permission to write "
            "there, or choose another folder."
        )
    if error.errno in (errno.EEXIST, errno.ENOTDIR):
        return "A file stands where its folder should be. Choose another folder."
    if error.errno == errno.EISDIR:
        return "A folder has that name. Move it, or choose another folder."
    return "Choose another folder."


def comma_cure(whole: str, fraction: str) -> str:
    """The words for a number that was written with a comma."""
    text = f"{whole},{fraction} has a decimal comma. Write {whole}.{fraction}"
    may_be_thousands = len(fraction) == 3 and len(whole) <= 3 and int(whole)
    return (
        f"{text}, or {whole}{fraction} if it marks thousands." if may_be_thousands else f"{text}."
    )
