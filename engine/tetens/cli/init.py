"""`tetens init`: write a basis file to start from."""

import argparse
import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from tetens.cli import options
from tetens.cli.console import say
from tetens.cli.progress import compile_notice
from tetens.errors import InputError

if TYPE_CHECKING:
    from tetens.runs.survey import Survey


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "init",
        help="write a basis file to start from",
        description="Look through a book, and write a commented basis file for it.",
    )
    options.add_policies(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        type=options.file_name,
        default="basis.toml",
        help="where to write it (default: basis.toml)",
    )
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")
    options.add_reading(parser)
    options.add_scope(parser, future=False)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.io.results import Outputs, write_text
    from tetens.report.text import printable
    from tetens.runs.starter import starter_text
    from tetens.runs.survey import survey

    out = Path(args.out)
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: a basis file's name ends in .toml; give --out basis.toml")
    with compile_notice():
        found = survey(args.policies, **options.reading(args), **options.scope(args))
    with Outputs(found.book.files) as outputs:
        temporary = outputs.reserve(out)
        if out.exists() and not args.force:
            raise InputError(f"{out}: already exists; give another --out, or --force to replace it")
        write_text(temporary, starter_text(found, datetime.date.today()))
    for note in dict.fromkeys(found.book.notes if not found.open else ()):
        say(f"Note: {note}")
    files = f"{_word(args.policies)} --basis {_word(args.out)}"
    files += "".join(f" --where {_word(text)}" for text in args.where or ())
    steps = [*_edits(found), f"Run: tetens check {files}", f"Run: tetens value {files}"]
    print(printable(f"Wrote {out}. Next:"))
    for number, step in enumerate(steps, 1):
        print(printable(f"  {number}. {step}"))


def _edits(found: "Survey") -> Iterator[str]:
    if found.problem:
        yield f"Correct the book, which was not read to its end: {found.problem}"
    yield "Set each line marked PLACEHOLDER. Those are made up, and runs warn of them."
    if found.open:
        yield f"Under [input], choose {' and '.join(found.open)}, which the file leaves open."
    if found.rivals:
        yield f"Under [columns], choose the column for {', '.join(found.rivals)}."
    for header in found.waits:
        yield f"Under [columns], say whether '{header}' is waiting_period or deferral."
    if found.missing:
        yield f"Give {', '.join(found.missing)} under [columns] or [defaults]."
    if found.alike:
        yield f"Under [columns], decide on these unread columns: {', '.join(found.alike)}."
    for name in found.unknown:
        yield f"Under [codes.{name}], say what the unknown values mean."


def _word(path: str) -> str:
    """Double quotes work in every usual shell."""
    return path if all(c.isalnum() or c in "./\\_-:=" for c in path) else f'"{path}"'
