"""Products: named lists of legs."""

from dataclasses import dataclass

from tetens.contracts.legs import LEVEL_PREMIUM, Leg, read_leg
from tetens.io.settings import Section, plain

TERM_USES = ("required", "optional", "for_life")
MOST_LEGS = 16


@dataclass(frozen=True)
class Product:
    name: str
    legs: tuple[Leg, ...]
    term: str = "required"
    premium: Leg = LEVEL_PREMIUM

    @property
    def pays_annuity(self) -> bool:
        return any(leg.on == "annuity" for leg in self.legs)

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
        return level and single and (self.term == "required" or not self.matures)

    def share(self, on: str) -> float:
        return sum(leg.amount for leg in self.legs if leg.on == on)


BUILT_IN = (
    Product("whole_life", (Leg("death"),), "for_life"),
    Product("term", (Leg("death"),)),
    Product("endowment", (Leg("death"), Leg("survival"))),
    Product("pure_endowment", (Leg("survival"),)),
    Product("annuity", (Leg("annuity"),), "optional"),
)


def read_products(section: Section) -> tuple[Product, ...]:
    """The built-in products, then the section's own."""
    products = list(BUILT_IN)
    for name in section.values:
        for other in products:
            if plain(other.name) == plain(name):
                raise section.inside(name).error(f"has the name of '{other.name}'; choose another")
        products.append(_read_product(name, section.inside(name)))
    return tuple(products)


def _read_product(name: str, section: Section) -> Product:
    section.only("legs", "term")
    every = [read_leg(entry) for entry in section.each("legs")]
    legs = tuple(leg for leg in every if leg.on != "premium")
    premiums = [leg for leg in every if leg.on == "premium"] or [LEVEL_PREMIUM]
    if not legs or len(every) > MOST_LEGS or len(premiums) > 1:
        raise section.error(f"needs 1 to {MOST_LEGS} legs, with a benefit and at most one premium")
    pays = any(leg.on == "annuity" for leg in legs)
    ends = any(leg.on == "survival" and leg.end == "end" for leg in legs)
    term = section.choice("term", TERM_USES, "optional" if pays and not ends else "required")
    product = Product(name, legs, term, premiums[0])
    reserves = [leg for leg in legs if leg.of == "reserve"]
    if reserves and product.depends_on_premium:
        raise section.error("pays both its reserve and its premiums, which is circular; drop one")
    if pays and any(leg.end != "deferral" for leg in reserves):
        raise section.error('pays its reserve beside an annuity; give that leg end = "deferral"')
    if reserves and any(leg.on == "annuity" and leg.start != "deferral" for leg in legs):
        raise section.error('pays its reserve, so its annuity needs start = "deferral"')
    return product
