"""Matching a file's headers to the columns that a run reads: for policies, members and censuses."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from tetens.errors import InputError, suggest
from tetens.portfolio.columns import naming
from tetens.portfolio.columns.naming import ALIASES, key
from tetens.portfolio.columns.schema import COLUMNS
from tetens.portfolio.columns.stand_ins import STANDS_FOR, usable


class Matcher:
    """`sources` maps our names to headers. `names` are all that the user may speak of.

    Of two that differ only in case or spacing, the first is the spelling that is kept.
    """

    def __init__(
        self, file: str, headers: Sequence[str], names: Iterable[str], noun: str = "our columns"
    ) -> None:
        self.file, self._headers, self._noun = file, headers, noun
        self.names: dict[str, str] = {}  # by their keys
        for name in names:
            self.names.setdefault(key(name), name)
        self.sources: dict[str, str] = {}
        self.stated: Mapping[str, str] = {}

    def knows(self, name: str) -> bool:
        return key(name) in self.names

    def spelt(self, name: str) -> str:
        return self.names[key(name)]

    def named(self, given: Mapping[str, Any], where: str) -> dict[str, Any]:
        """What --column or --set gives, under our own spellings."""
        if not isinstance(given, Mapping):
            raise InputError(f"{where}: got {given!r:.80}; give a dict by our columns' names")
        for name, value in given.items():
            if self.knows(name):
                continue
            if name in self._headers and isinstance(value, str) and self.knows(value):
                raise InputError(f'{where}: our name comes first; write {value}="{name}"')
            cure = suggest(name, self.names.values())
            raise InputError(f"{where}: '{name}' is not one of {self._noun}; {cure}")
        return {self.spelt(name): value for name, value in given.items()}

    def state(self, stated: Mapping[str, str]) -> None:
        """Take the headers that the user names. An empty one leaves our column unread."""
        self.stated = stated
        for ours, theirs in stated.items():
            if not isinstance(theirs, str):
                raise InputError(f"--column: {ours} = {theirs!r} is not text; give a column's name")
            if theirs and (header := naming.find(theirs, self._headers, self.file)):
                self.sources[ours] = header
            elif theirs:
                cure = suggest(theirs, self._headers)
                raise InputError(f"{self.file}: has no column '{theirs}' for {ours}; {cure}")

    def by_name(
        self, names: Iterable[str], also: Mapping[str, Sequence[str]] = {}, share: bool = False
    ) -> None:
        """Take the header that is each name, or else the first that it is `also` called.

        Only if they `share` may it be one that is read already.
        """
        free = self._headers if share else self.unread
        for name in self._open(names):
            for spelling in (name, *also.get(name, ())):
                if header := naming.find(spelling, free, self.file):
                    self.sources[name] = header
                    break

    def by_alias(self, names: Iterable[str], avoid: Collection[str] = ()) -> None:
        """For those not found yet, take a header with a usual other name, but none to `avoid`."""
        wanted, avoided = self._open(names), set(map(key, avoid))
        for header in self.unread:
            name = ALIASES.get(key(header), "")
            if name not in wanted or key(header) in avoided:
                continue
            if name in self.sources and name != "policy_id":
                raise naming.rivalry(self.file, name, [self.sources[name], header], header)
            self.sources.setdefault(name, header)

    def _open(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self.stated and name not in self.sources]

    @property
    def unread(self) -> list[str]:
        return naming.unread(self._headers, self.sources)

    def lacks(
        self, names: Sequence[str], example: str = "", cure: str = "", others: Iterable[str] = ()
    ) -> InputError:
        """The error for columns that are needed. `others` could stand in for them."""
        wanted, first = [*names, *others], names[0]
        alike = {
            header: name
            for name in wanted
            for header in self.unread
            if name not in COLUMNS and naming.is_about(header, name)
        }
        alike |= {
            h: n for h, n in naming.look_alikes(self.unread, self.sources).items() if n in wanted
        }
        hints = "".join(f"'{header}' looks like {name}. " for header, name in alike.items())
        if example:
            cure += f", or give all rows one value with --set {first}={example}"
        return InputError(
            f"{self.file}: has no column for {' or '.join(names)}; name one with --column "
            f"{first}=THEIRS{cure}. {hints}Its columns are: {', '.join(self._headers[:40])}"
        )


def match_policies(matcher: Matcher, stated: Mapping[str, str], fixed: Collection[str]) -> None:
    """A book's columns: as `stated`, else by name, else by a usual other name."""
    matcher.state(stated)
    names = [name for name in COLUMNS if name not in STANDS_FOR]
    matcher.by_name(names)
    # A plan code is often finer than a product, so --set product wins over it.
    matcher.by_alias(name for name in names if name != "product" or name not in fixed)
    wanted = usable({*matcher.sources, *fixed})
    matcher.by_name(wanted)
    matcher.by_alias(wanted)


def doubtful_waits(matcher: Matcher, fixed: Collection[str]) -> list[str]:
    """The headers that may be an income protection policy's wait, and are not read as that."""
    sources, stated = matcher.sources, matcher.stated
    taken = [sources["deferral"]] if "deferral" in sources and "deferral" not in stated else []
    free = [] if "waiting_period" in (*sources, *stated, *fixed) else matcher.unread
    return [header for header in (*taken, *free) if naming.may_be_wait(header)]


def ask_about_waits(matcher: Matcher, fixed: Collection[str]) -> None:
    """In income protection a deferred period is the wait, and in life assurance our deferral."""
    for header in doubtful_waits(matcher, fixed):
        doubt = naming.unit_doubt("waiting_period", header)
        raise InputError(
            f"{matcher.file}: is the column '{header}' the wait before a claim is paid? If so, "
            f'give --column waiting_period="{header}"{f" ({doubt})" * bool(doubt)}. If it is the '
            f'time from issue until cover starts, give --column deferral="{header}". To leave it '
            'unread, give --column waiting_period="" --column deferral=""'
        )


def one_of(names: Collection[str]) -> Callable[[str], bool]:
    """Whether a header is one of these, however it is spelt or called."""
    keys = set(map(key, names))
    return lambda header: key(header) in keys or ALIASES.get(key(header)) in names
