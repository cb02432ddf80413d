"""A basis as the records and arrays that kernels read.

Lists by year are read eight at a time, so each has eight copies of its first item before it and
eight of its last after it.
"""

from typing import NamedTuple

from tetens.kernels.runtime.records import Floats, Record, Table

REQUIRED, OPTIONAL, FOR_LIFE = range(3)
ON_PREMIUM, ON_EXIT, ON_SURVIVAL, ON_ANNUITY = range(4)
OF_SUM, OF_PREMIUM, OF_PAID, OF_UNEARNED, OF_RESERVE = range(5)
AT_ISSUE, AT_DEFERRAL, AT_PREMIUM_END, AT_END = range(4)
# The headings under which cash flows are shown.
(
    PREMIUM_INCOME, DEATH_BENEFIT, MATURITY_BENEFIT, ANNUITY_BENEFIT, SURRENDER_BENEFIT,
    OTHER_BENEFIT, COMMISSION, OTHER_EXPENSE,
) = range(8)  # fmt: skip
HEADINGS = 8
MOST_LEGS, MOST_STATES = 17, 16


class Product(Record):
    term_use: int
    pays: int  # it has an annuity
    prepaid: int  # by default it has no premiums after its deferral
    matures: int
    regular: int  # it pays only the fixed shares of the row's amount below
    has_states: int
    pays_reserve: int
    first_leg: int  # the premium's
    last_leg: int
    death: float
    maturity: float
    annuity: float


class Leg(Record):
    """It runs from `start` years after the date `start_at`, and likewise to its end."""

    on: int
    of: int
    heading: int
    start_at: int
    end_at: int
    schedule: int  # its place in Model.yearly
    years: int
    instalments: int  # a year, or 0 unless it follows a mortgage
    start: float
    end: float
    amount: float
    slope: float
    growth: float  # a force, as the next two are
    interest: float
    mortgage: float


UDD, CONSTANT_FORCE, BALDUCCI, EXACT = range(4)
CERTAIN = 1e300  # a rate of 1 is held as this, which no multiple brings below 1
LEAST_MULTIPLE = 1e-290
# A law's force is a sum of terms, each a row (kind, a, b, c, log weight). The weight is NaN but on
# the last term of each component of a mixture.
LEVEL, GOMPERTZ, WEIBULL, DE_MOIVRE, LOGNORMAL = range(5)
TERM_WIDTH = 5


class Mortality(Record):
    """It has a path of rates for each select age and year of birth that it tells apart."""

    shape: int  # of deaths within a year of age
    first_path: int
    first_select: int
    selects: int
    first_cohort: int
    cohorts: int
    first_term: int
    terms: int  # 0 for a table
    multiples: int  # the place in Model.yearly of its multiple by policy year
    multiple_years: int  # 0 if it has none
    most_multiple: float
    last_force: float  # the limit of a law's force at great ages
    # If it is Makeham's law, the force is level + rising × e^(pace × age). If not, pace is NaN.
    level: float
    rising: float
    pace: float


class Path(Record):
    """The rate at age x is rates[origin + x], from `first` up to `stop`."""

    origin: int
    first: int
    stop: int
    end: float  # by which every life has died; it may be infinite
    limit: float  # where a table that stops short runs out; likewise


class Curve(Record):
    """The force in step m of year y is forces[first + m × stride + y]. The last year runs on."""

    first: int
    stride: int
    years: int
    per_year: int  # 0 for a flat rate
    steepest: float  # the greatest |δ|
    last: float


class Costs(Record):
    """Expenses: per policy, as a share of the sum assured, and as a share of the premium."""

    renewals_a_year: int
    first_renewal: int  # the policy year, from 0
    commission: int  # its place in Model.yearly
    commission_years: int  # 0 if there is none
    first: float
    first_of_sum: float
    first_of_premium: float
    renewal: float
    renewal_of_sum: float
    renewal_of_premium: float
    inflation: float  # a force
    claim: float
    claim_of_sum: float
    surrender: float
    surrender_of_sum: float


class Fields(NamedTuple):
    """The fields of a block that hold a row's choices on one set of assumptions."""

    mortality: int
    second_mortality: int
    lapse: int
    moves: int
    curve: int
    costs: int


class Assumptions(NamedTuple):
    """Those of pricing, or of the valuation."""

    fields: Fields
    curves: Table[Curve]
    forces: Floats
    growth: Floats  # ∫δ up to each step of `forces`
    costs: Table[Costs]
    catastrophe: float  # added to the force of mortality for the first year
    multiple: float  # of each row's own mortality multiple
    shift: float  # added to a row's own rate of interest


class Model(NamedTuple):
    products: Table[Product]
    legs: Table[Leg]
    yearly: Floats
    mortalities: Table[Mortality]  # the lives' entries, then the tables of other exits
    paths: Table[Path]
    rates: Floats
    peaks: Floats  # the greatest earlier rate on the path
    terms: Floats
    year: float  # the valuation date, in calendar years
    valuation: Assumptions
    pricing: Assumptions
    has_pricing: bool
    improves: bool  # some mortality depends on the year of birth
    values_future: bool  # a row that is yet to be issued is valued too
    first_states: int  # the states that a policy can start in have the numbers below this


class Chain(Record):
    """A product on one life, two lives or a model. One with no states cannot be used."""

    first_state: int
    states: int
    in_force: int  # those in which the contract is in force come first
    first_move: int
    moves: int
    is_model: int
    by_matrix: int


class State(Record):
    label: int
    legs: int  # a bit for each leg that is paid in it
    survivor: int  # 1 or 2 if only that life of a couple is left


class Transition(Record):
    source: int
    target: int
    legs: int  # a bit for each leg that it pays
    is_death: int
    is_lapse: int
    first_rate: int
    rates: int  # how many there are to choose from
    place: int  # of the digit of the row's CHOICES that chooses


CONSTANT, FIRST_LIFE, SECOND_LIFE, TABLE, BY_YEAR, BY_AGE = range(6)


class Rate(Record):
    """A force times `factor`, or else a chance at `per_year` instants, one of which is `at`."""

    kind: int
    life: int  # 1 or 2: the life whose extra force, and any catastrophe, is added
    mortality: int
    first: int  # the place of its rates in Chains.yearly
    years: int
    first_age: int
    shape: int
    paid_up: int  # it also lapses policies that pay no premium
    per_year: int  # 0 for a force
    factor: float
    at: float
    most: float  # the greatest of its yearly rates


class Chains(NamedTuple):
    chains: Table[Chain]  # [(valuation, pricing), product, joint type]
    states: Table[State]
    transitions: Table[Transition]
    rates: Table[Rate]
    yearly: Floats
