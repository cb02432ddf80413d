"""Products: named lists of legs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tetens.contracts.legs import LEVEL_PREMIUM, Leg, read_leg
from tetens.io.settings import Section, plain

TERM_USES = ("required", "optional", "for_life")
MOST_LEGS, MOST_DECREMENTS = 16, 10


@dataclass(frozen=True)
class Product:
    name: str
    legs: tuple[Leg, ...]
    term: str = "required"
    premium: Leg = LEVEL_PREMIUM
    model: str | None = None
    decrements: tuple[str, ...] = ()

    @property
    def has_states(self) -> bool:
        """Whether it pays on, or ends by, more than death."""
        return bool(self.model or self.decrements or any(leg.on == "lapse" for leg in self.legs))

    @property
    def pays_annuity(self) -> bool:
        return any(leg.on == "annuity" for leg in self.legs)

    @property
    def pays_in_states(self) -> bool:
        """Whether it has an annuity in a model's states, as income protection has."""
        return self.pays_annuity and bool(self.model)

    @property
    def prepaid(self) -> bool:
        """Whether, by default, its premiums stop at its deferral."""
        return self.pays_annuity and not self.model

    @property
    def pays_reserve(self) -> bool:
        return any(leg.of == "reserve" for leg in self.legs)

    @property
    def matures(self) -> bool:
        """Whether `maturity_benefit` has a payment to replace."""
        return any(
            (leg.on, leg.of, leg.end) == ("survival", "sum_assured", "end") for leg in self.legs
        )

    @property
    def depends_on_premium(self) -> bool:
        return any(leg.of not in ("sum_assured", "reserve") for leg in self.legs)

    @property
    def is_regular(self) -> bool:
        """Whether it is at most one level leg of each kind, for level premiums."""
        level = all(leg.is_level for leg in self.legs) and self.premium == LEVEL_PREMIUM
        single = len({leg.on for leg in self.legs}) == len(self.legs)
        return (
            level
            and single
            and not self.has_states
            and (self.term == "required" or not self.matures)
        )

    def share(self, on: str) -> float:
        return sum(leg.amount for leg in self.legs if leg.on == on)


BUILT_IN = (
    Product("whole_life", (Leg("death"),), "for_life"),
    Product("term", (Leg("death"),)),
    Product("endowment", (Leg("death"), Leg("survival"))),
    Product("pure_endowment", (Leg("survival"),)),
    Product("annuity", (Leg("annuity"),), "optional"),
)


def read_products(
    section: Section, models: Mapping[str, Sequence[str]], causes: Sequence[str]
) -> tuple[Product, ...]:
    """The built-in products, then the section's own."""
    products = list(BUILT_IN)
    for name in section.values:
        for other in products:
            if plain(other.name) == plain(name):
                raise section.inside(name).error(f"has the name of '{other.name}'; choose another")
        products.append(_read_product(name, section.inside(name), models, causes))
    return tuple(products)


def _read_product(
    name: str, section: Section, models: Mapping[str, Sequence[str]], causes: Sequence[str]
) -> Product:
    section.only("legs", "term", "model", "decrements")
    for key, known in (("model", models), ("decrements", causes)):
        if key in section and not known:
            raise section.error(f"is not declared; add [{key.rstrip('s')}s.NAME]", key)
    model = section.choice("model", models, None)
    every = [read_leg(entry, models.get(model, ()), causes) for entry in section.each("legs")]
    listed = section.choices("decrements", causes) if "decrements" in section else ()
    decrements = tuple(dict.fromkeys([*listed, *(leg.on for leg in every if leg.on in causes)]))
    if len(decrements) > (0 if model else MOST_DECREMENTS):
        raise section.error(f"may have a model or up to {MOST_DECREMENTS} decrements, but not both")
    legs = tuple(leg for leg in every if leg.on != "premium")
    premiums = [leg for leg in every if leg.on == "premium"] or [LEVEL_PREMIUM]
    if not legs or len(every) > MOST_LEGS or len(premiums) > 1:
        raise section.error(f"needs 1 to {MOST_LEGS} legs, with a benefit and at most one premium")
    pays = any(leg.on == "annuity" for leg in legs)
    ends = any(leg.on == "survival" and leg.end == "end" for leg in legs)
    term = section.choice(
        "term", TERM_USES, "optional" if (pays or model) and not ends else "required"
    )
    product = Product(name, legs, term, premiums[0], model, decrements)
    reserves = [leg for leg in legs if leg.of == "reserve"]
    if pays and not model and any(leg.end != "deferral" for leg in reserves):
        raise section.error('pays its reserve beside an annuity; give that leg end = "deferral"')
    if reserves and any(leg.on == "annuity" and leg.start != "deferral" for leg in legs):
        raise section.error('pays its reserve, so its annuity needs start = "deferral"')
    return product
