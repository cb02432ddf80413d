"""A leg: one kind of payment, with its window and its pattern of amounts."""

from collections.abc import Sequence
from dataclasses import dataclass

from tetens.io.settings import Section, plain

EVENTS = ("premium", "death", "survival", "annuity", "lapse", "transition")
BASES = ("sum_assured", "premium", "premiums_paid", "unearned_premium", "reserve")
DATES = ("issue", "deferral", "premium_end", "end")

_PATTERN = ("on", "amount", "slope", "growth_force", "schedule")
_KEYS = {
    "premium": _PATTERN,
    "death": (*_PATTERN, "of", "start", "end", "interest", "mortgage_rate", "mortgage_frequency"),
    "survival": (*_PATTERN, "of", "start", "end", "interest"),
    "annuity": (*_PATTERN, "of", "start", "end"),
}
_BASES = {"premium": BASES[:1], "death": BASES, "survival": BASES[:3], "annuity": BASES[:1]}


@dataclass(frozen=True)
class Leg:
    """Pays `of` × (amount + slope × s) × exp(growth_force × s) × schedule[⌊s⌋], s after `start`."""

    on: str
    of: str = "sum_assured"
    start: str | float = "deferral"
    end: str | float = "end"
    amount: float = 1.0
    slope: float = 0.0
    growth_force: float = 0.0
    schedule: tuple[float, ...] = (1.0,)
    interest: float = 0.0
    mortgage_rate: float | None = None
    mortgage_frequency: int = 12
    states: tuple[str, ...] = ()  # in which it is paid, or from which the move is
    to: tuple[str, ...] = ()

    @property
    def is_level(self) -> bool:
        """Whether it pays a fixed share of the row's amount over the usual window."""
        return self == Leg(self.on, amount=self.amount)


LEVEL_PREMIUM = Leg("premium", start="issue", end="premium_end")


def kind_of(on: str) -> str:
    """Any exit or move is paid as a death is."""
    return on if on in _KEYS else "death"


def read_leg(section: Section, states: Sequence[str], causes: Sequence[str]) -> Leg:
    """`states` are those of the product's model, if it has one."""
    on = section.choice("on", (*EVENTS, *causes))
    kind, in_states = kind_of(on), "from" if kind_of(on) == "death" else "in"
    if not states and (on == "transition" or "in" in section or "from" in section):
        raise section.error('names states, so its product needs a line such as model = "NAME"')
    section.only(*_KEYS[kind], in_states, *["to"] * (on == "transition"))
    usual = (
        LEVEL_PREMIUM
        if on == "premium"
        else Leg(on, start="issue" if on == "lapse" else "deferral")
    )
    of = section.choice("of", _BASES[kind], usual.of)
    if states and of == "premiums_paid":
        raise section.error("depends on the states passed through, so a model cannot pay it", "of")
    if states and on == "death" and "dead" not in map(plain, states):
        raise section.error('needs a state named "dead"; add it, or use on = "transition"', "on")
    named = in_states in section or (states and on == "annuity")
    if "interest" in section and of not in ("premiums_paid", "unearned_premium"):
        raise section.error("is only for premiums_paid and unearned_premium; remove it", "interest")
    if "mortgage_frequency" in section and "mortgage_rate" not in section:
        raise section.error("needs mortgage_rate; add it", "mortgage_frequency")
    leg = Leg(
        on,
        of,
        _date(section, "start", usual.start),
        _date(section, "end", usual.end),
        section.number("amount", 1.0, low=0),
        section.number("slope", 0.0),
        section.number("growth_force", 0.0, low=-5, high=5),
        section.numbers("schedule", usual.schedule, most=300),
        section.rate("interest", 0.0),
        section.rate("mortgage_rate") if "mortgage_rate" in section else None,
        section.whole("mortgage_frequency", 12, low=1, high=52),
        section.choices(in_states, states) if named else (),
        section.choices("to", states) if on == "transition" else (),
    )
    if min(leg.schedule) < 0:
        raise section.error("has a negative amount; correct it", "schedule")
    if isinstance(leg.start, float) and isinstance(leg.end, float) and leg.end < leg.start:
        raise section.error("is before the leg's start; correct one of them", "end")
    return leg


def _date(section: Section, key: str, default: str | float) -> str | float:
    if isinstance(section.values.get(key, default), str):
        return section.choice(key, DATES, default)
    return section.number(key, low=0, high=300)
