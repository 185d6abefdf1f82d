"""Errors that a user can mend, and help in wording them."""

import difflib
from collections.abc import Iterable, Sequence


class NotewireError(ValueError):
    """Its text is one line that names the cause and the cure."""


def plain(text: object) -> str:
    """Text from a user or a device, with nothing in it that a terminal would act on."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in str(text))


def quoted(text: object) -> str:
    shown = plain(text)
    return f'"{shown if len(shown) <= 80 else shown[:77] + "..."}"'


def suggestion(given: str, known: Iterable[str], cutoff: float = 0.5) -> str:
    """' Did you mean "x"?', or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(given.lower()[:100], by_lower_case, n=1, cutoff=cutoff)
    return f" Did you mean {quoted(by_lower_case[nearest[0]])}?" if nearest else ""


def choose_by_name(wanted: str, names: Sequence[str], kind: str) -> int:
    """The first name that equals `wanted`, else the only one that holds all its words."""
    exact = [i for i, name in enumerate(names) if name.lower() == wanted.lower()]
    partial = [i for i, name in enumerate(names) if all(word in name.lower() for word in wanted.lower().split())]
    if exact or len({names[i] for i in partial}) == 1:
        return (exact or partial)[0]
    if partial:
        choices = ", ".join(quoted(names[i]) for i in partial)
        raise NotewireError(f"more than one {kind} matches {quoted(wanted)}: {choices}. Give more of the name.")
    raise NotewireError(
        f"no {kind} matches {quoted(wanted)}.{suggestion(wanted, names, 0.4)} `notewire devices` lists them all."
    )
