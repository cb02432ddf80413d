"""Deciding a column's decimal mark or date order from what its cells show."""

from dataclasses import dataclass, field

from tetens.errors import InputError
from tetens.io.books.options import cure


@dataclass(frozen=True)
class Clue:
    row: int  # in the whole book
    place: str
    column: str
    text: str

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}, column '{self.column}': '{self.text}' {problem}")


@dataclass(frozen=True)
class Question:
    option: str
    answers: tuple[str, str]  # also the names of the clues that prove them
    doubts: dict[str, str]  # the clues that fit both answers, each with its complaint
    subject: str

    @property
    def cure(self) -> str:
        return cure(self.option, *self.answers)


DECIMAL = Question(
    "decimal",
    ("point", "comma"),
    {
        ",": "could have a decimal comma or a comma between thousands",
        ".": "could have a decimal point or a point between thousands",
    },
    "decimal marks",
)
DATE_ORDER = Question(
    "date_order",
    ("dmy", "mdy"),
    {
        "either": "could have the day or the month first",
        "short": "could have its year first, which needs four digits, or last",
    },
    "orders of day and month",
)


@dataclass
class Evidence:
    """The first clue of each sort in each of the columns that share a question."""

    question: Question
    given: str | None  # the option's value
    for_commas: str | None = None  # the answer for 1,250 where no cell settles it
    columns: dict[str, dict[str, Clue]] = field(default_factory=dict)

    def add(self, sort: str, clue: Clue) -> None:
        found = self.columns.setdefault(clue.column, {})
        if sort not in found or clue.row < found[sort].row:
            found[sort] = clue
        if not self.given and len(self.proofs(clue.column)) == 2:
            first, second = sorted(self.proofs(clue.column).values(), key=lambda c: c.row)
            raise second.error(
                f"and '{first.text}' ({first.place}) have different {self.question.subject}; "
                f"write them alike or, to say which is right, {self.question.cure}"
            )

    def proofs(self, column: str | None = None) -> dict[str, Clue]:
        """The answers that one column proves, or that any does."""
        searched = self.columns.values() if column is None else [self.columns.get(column, {})]
        return {a: found[a] for found in searched for a in self.question.answers if a in found}

    def doubt(self, column: str) -> str | None:
        """The sort of cell whose value hangs on an answer that this column does not give."""
        if self.given or self.proofs(column):
            return None
        return next((d for d in self.question.doubts if d in self.columns.get(column, {})), None)

    def half_converted(self, column: str) -> InputError | None:
        """A spreadsheet that expects the other order swaps the dates it can and leaves the rest."""
        found = self.columns.get(column, {})
        left = self.proofs(column) or {s: found[s] for s in found.keys() & {"short"}}
        if "swappable" not in found or found.keys() & {"fixed", "either"} or not left:
            return None
        text, true = next(iter(left.values())), found["swappable"]
        return true.error(
            f"is a true date but '{text.text}' ({text.place}) is text, and no true date has a day "
            "above 12, so a spreadsheet seems to have swapped their days and months; use the file "
            "that it was made from or, if the true dates are right, make the others true dates too"
        )

    def answer(self, column: str, *, expects_point: bool) -> str:
        """The option, else the column's own proof, else that of the columns beside it."""
        if self.given:
            return self.given
        doubt = self.doubt(column)
        proofs = self.proofs(None if doubt else column)
        if len(proofs) == 1:
            return next(iter(proofs))
        if doubt is None or (doubt == "." and expects_point):
            return self.question.answers[0]
        if doubt == "," and self.for_commas:
            return self.for_commas
        raise self.columns[column][doubt].error(
            f"{self.question.doubts[doubt]}, and no other cell settles it; {self.question.cure}"
        )
