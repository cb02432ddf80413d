"""Users' text, made safe to print and measured in terminal cells."""

import codecs
import unicodedata

# Controls, format marks such as right-to-left overrides, surrogates and line separators.
_UNSAFE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_PLAIN = {"×": "x", "…": "...", "−": "-", "–": "-", "δ": "delta", "μ": "mu", "ω": "omega"}
SPELL_OUT = "tetens.spell_out"  # an error handler for encodings that lack a character


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_PLAIN.get(c) or ascii(c)[1:-1] for c in lacking), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str, encoding: str = "utf-8") -> str:
    """One line, with whatever a terminal could act on written as an escape such as \\x1b."""
    if not text.isprintable():
        text = "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNSAFE else c for c in text)
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def width(text: str) -> int:
    return len(text) if text.isascii() else sum(map(_cells, text))


def _cells(char: str) -> int:
    if unicodedata.category(char) in ("Mn", "Me"):
        return 0
    return 2 if unicodedata.east_asian_width(char) in "WF" else 1


def left(text: str, cells: int) -> str:
    return text + " " * (cells - width(text))


def right(text: str, cells: int) -> str:
    return " " * (cells - width(text)) + text


def wrap(text: str, cells: int) -> list[str]:
    """Lines that break at spaces. Only a word longer than a line is split."""
    lines = [""]
    for word in filter(None, text.split(" ")):
        if lines[-1] and width(f"{lines[-1]} {word}") <= cells:
            lines[-1] += f" {word}"
            continue
        lines += [""] if lines[-1] else []
        for char in word:
            lines += [""] if width(lines[-1] + char) > cells else []
            lines[-1] += char
    return lines
