"""An argument parser whose complaints read like the product's other errors, each with a cure."""

import argparse
import difflib
import re
from collections.abc import Iterable
from typing import Any, NoReturn

from tetens.errors import InputError

# Flags that people expect, for what the basis file holds.
_IN_THE_BASIS = ("interest", "rate", "mortality", "table", "lapse", "expenses", "valuation-date")


class Parser(argparse.ArgumentParser):
    """A flag must be given in full, so that a new flag can never break a script."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # Left to argparse, the top parser would complain, and it does not know a command's flags.
        found, extra = super().parse_known_args(args, namespace)
        if extra:
            flags = [word.partition("=")[0] for word in extra if word.startswith("-")]
            self._refuse(self._unknown(flags[0]) if flags else self._stray(extra[0]))
        return found, extra

    def error(self, message: str) -> NoReturn:
        if wrong := re.match(
            r"argument COMMAND: invalid choice: '(.*)' \(choose from (.*)\)", message
        ):
            names = wrong[2].replace("'", "").split(", ")
            self._refuse(f"'{wrong[1]}' is not a command{_nearest(wrong[1], names)}")
        if short := re.match(r"argument (--\S+): expected", message):
            shape = re.search(rf"{short[1]} ([A-Z=]+( [A-Z]+)?|{{.*?}})", self.format_usage())
            self._refuse(f"{short[1]} is incomplete" + (f"; write {shape[0]}" if shape else ""))
        if missing := re.match(r"the following arguments are required: (.*)", message):
            wanted = [self._described(name) for name in missing[1].split(", ")]
            self._refuse(f"{self.prog} needs {' and '.join(wanted)}")
        self._refuse(message.removeprefix("argument "))

    def _refuse(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nSee `{self.prog} --help`.")

    def _described(self, name: str) -> str:
        words = [a.help for a in self._actions if name in (a.metavar, *a.option_strings)]
        return f"{name} ({words[0]})" if words else name

    def _unknown(self, flag: str) -> str:
        flags, name = self._option_string_actions, flag.lstrip("-").lower()
        if name in _IN_THE_BASIS and "--basis" in flags:
            cure = "; set it in a basis file, and give --basis FILE. `tetens init` writes one"
        elif name in ("out", "output") and "--out" not in flags and "--summary" in flags:
            cure = "; --summary FILE writes its results"
        else:
            cure = _nearest(name, (x[2:] for x in flags if x.startswith("--")), "--")
        return f"{self.prog} has no {flag}{cure}"

    def _stray(self, word: str) -> str:
        if word.lower().endswith(".toml") and "--basis" in self._option_string_actions:
            return f"'{word}' needs a flag before it; write --basis {word}"
        return (
            f"'{word}' was not expected; put quotes around a pattern or a name with spaces, and "
            "repeat a flag for each of its values"
        )


def _nearest(word: str, names: Iterable[str], prefix: str = "") -> str:
    near = difflib.get_close_matches(word.lower(), list(names), 1, 0.65)
    return f"; did you mean {prefix}{near[0]}?" if near else ""
