"""The shapes of the data that kernels and their callers share."""

from typing import Any, NamedTuple

import numpy as np

# mypy cannot follow records and raw pointers, and numba checks them when it compiles.
Array = Any

SAME = 1e-11  # years: dates closer than this differ only by rounding
NEAR = 1e-4  # years: a duration this close to a due date is on it
# The error of a variance, as a share of the terms whose difference it is: twice the most seen.
ROUNDING = 5e-15
OLDEST = 130
AGES = OLDEST + 1
LONGEST = 150
LARGEST = 1e100  # amount or count

# Rows are worked in blocks that stay in the processor's cache. A block is one flat array, and
# field F of its row i is block[F + i]. The padding keeps the fields out of each other's cache sets.
ROWS = 128
STRIDE = ROWS + 8
FIELDS = 72
(
    # Inputs.
    PRODUCT, AGE, SUM, DURATION, DEFERRAL, TERM, PREMIUM_TERM, PREMIUM, COUNT,
    PREMIUM_FREQUENCY, ANNUITY_FREQUENCY, ARREARS, CLAIM_FREQUENCY,
    GUARANTEE, GROWTH, STEP, MATURITY, RATING, EXTRA, MULTIPLE, INTEREST,
    MORTALITY, PRICING_MORTALITY, CLOCK, GROUP, LAPSE, PRICING_LAPSE,
    # Those of second lives and states. CHOICES has a digit for each transition's choice of rates.
    JOINT, PRESENT, SECOND_AGE, SECOND_RATING, SECOND_MULTIPLE, SECOND_EXTRA,
    REVERSION, SECOND_REVERSION, SURVIVOR_PREMIUM,
    SECOND_MORTALITY, SECOND_PRICING_MORTALITY, CHOICES, PRICING_CHOICES,
    # Results, in the order of the result columns.
    BENEFITS, EXPENSES, ANNUITY, NET, GROSS, RESERVE, MEAN, VARIANCE,
    # What else is totalled.
    LIVES, ASSURED, PAYABLE, EXPOSED,
    # Working fields.
    STATE, NOTES, ODD, SLOT, PRICE_SLOT,
    # Those of the kernels for level contracts. See `level`.
    NOW, END, PAID_UP, STOP, PRICE_STOP, TIMING, LATER_TIMING, DEATH, PAYMENT, PAYS, FINAL, CLAIMED,
    YEAR, ALIVE, DIED,
) = range(0, FIELDS * STRIDE, STRIDE)  # fmt: skip
RESULTS = 8
TOTALS = 12
# EXPOSED is the variance times the most that one death may change the loss by. That is taken as the
# sum assured, or this many years of an annuity.
ANNUITY_YEARS = 5.0

# A frequency is held as its place in this list of times a year. 0 is continuous, or at once.
FREQUENCIES = (1, 2, 4, 12, 0)
CONTINUOUS = 4

# What became of a row. A cell outside its range is BAD_CELL plus the number of its field.
(
    VALUED, NOT_IN_FORCE, PENDING,
    NO_TERM, BAD_TERM, PREMIUMS_PAST_END, TOO_OLD, NEGATIVE_AGE, ENDLESS_LEG, NO_MARGIN, OVERFLOW,
    # Faults of a life on its mortality. IN_PRICING is added when that is the pricing basis's.
    NO_SELECT_ROW, BEFORE_TABLE, PAST_TABLE, TABLE_SHORT, NO_COHORT, INFINITE,
) = range(17)  # fmt: skip
IN_PRICING = 16
# Faults of second lives and states.
(
    HALF_A_COUPLE, MODEL_ON_TWO, IDLE_SHARE, NO_SUCH_STATE, NO_SECOND_TABLE, SECOND_OUTSIDE,
    NO_RATES, RATES_SHORT, STATE_EMPTIED, OVER_ONE, PART_YEAR, NO_GUARANTEE, PAID_BY_PATH,
) = range(40, 53)  # fmt: skip
BAD_CELL = 64

# Things to warn of. Each has ten bits of the NOTES field, so one sum counts them all in a block.
NOTE_BITS = 10
NOTE_KINDS = 5
REPRICED, UNPAID_ANNUITY, BELOW_ZERO, IDLE_MATURITY, IDLE_GUARANTEE = (
    float(1 << (NOTE_BITS * kind)) for kind in range(NOTE_KINDS)
)
# The counters of a run: the notes, then these.
PASSED_ON, REFUSED = NOTE_KINDS, NOTE_KINDS + 1
COUNTERS = NOTE_KINDS + 2

NUMBER_TYPES = ("f8", "i8", "i4", "u1", "f4", "i2", "i1", "u2", "u4")
F8, I8, I4, U1, F4, I2, I1, U2, U4 = range(len(NUMBER_TYPES))


def record(whole: str, real: str) -> np.dtype:
    fields = [(name, "i8") for name in whole.split()] + [(name, "f8") for name in real.split()]
    return np.dtype(fields, align=True)


# An input column. `data`, `validity` and `codes` are addresses, the last two 0 if unused: `codes`
# is a table of `labels` values, one for each item. `empty` stands in for a null. The unit tables
# apply only where the value is `usual`, or whatever it is if that is infinite.
COLUMN = record("field kind width data validity first_bit codes labels", "empty low high usual")

SINGLE, JOINT_LIFE, LAST_SURVIVOR, REVERSIONARY, FIRST_BEFORE, FIRST_AFTER = range(6)
JOINT_TYPES = 6
# When a choice of lapse rates applies. The last is for any that only the states' kernel can value.
NEVER, WHILE_PAYING, ALWAYS, WITHIN_YEARS = range(4)
LAPSE_YEARS = 320

REQUIRED, OPTIONAL, FOR_LIFE = range(3)
# A regular product pays fixed shares of the row's amount: on death, at the end, or as an annuity.
# By default a `prepaid` one has no premiums after its deferral.
PRODUCT_RECORD = record(
    "term_use pays prepaid matures regular has_states first_leg last_leg", "death maturity annuity"
)

ON_PREMIUM, ON_DEATH, ON_SURVIVAL, ON_ANNUITY = range(4)
OF_SUM, OF_PREMIUM, OF_PAID, OF_UNEARNED, OF_RESERVE = range(5)
AT_ISSUE, AT_DEFERRAL, AT_PREMIUM_END, AT_END = range(4)
# A leg runs from `start` years after the date `start_at`, and likewise to its end. `interest`,
# `growth` and `mortgage` are forces. `instalments` is 0 unless it follows a mortgage.
LEG = record(
    "on of start_at end_at schedule years instalments",
    "start end amount slope growth interest mortgage",
)
MOST_LEGS = 17

UDD, CONSTANT_FORCE, BALDUCCI, EXACT, EVEN = range(5)
# A mortality has one path of yearly rates for each select age and year of birth that it tells
# apart. A law also has terms, and `last_force` is the limit of its force at great ages.
MORTALITY_RECORD = record(
    "shape first_path first_select selects first_cohort cohorts first_term terms", "last_force"
)
# The rate at age x is rates[origin + x], from `first` up to `stop`. Every life has died by `end`,
# and `limit` is where a table that stops short runs out. Either may be infinite.
PATH = record("origin first stop", "end limit")
# A rate of 1 is held as this, which no multiple brings below 1.
CERTAIN = 1e300

# A law's force is a sum of terms, each a row (kind, a, b, c, log weight). The weight is NaN but on
# the last term of each component of a mixture.
LEVEL, GOMPERTZ, WEIBULL, DE_MOIVRE, LOGNORMAL = range(5)
TERM_WIDTH = 5


class Costs(NamedTuple):
    """Expenses: per policy, as a share of the sum assured, and as a share of the premium."""

    first: float
    first_of_sum: float
    first_of_premium: float
    renewal: float
    renewal_of_sum: float
    renewal_of_premium: float
    inflation: float  # a force
    claim: float
    claim_of_sum: float


class Assumptions(NamedTuple):
    """Interest and expenses, for pricing or for the valuation."""

    forces: Array  # of interest in each year, the last running on
    growth: Array  # their running total
    costs: Costs
    catastrophe: float  # added to the force of mortality for the first year
    multiple: float  # of each row's own mortality multiple
    shift: float  # added to a row's own rate of interest
    lapses: Array  # [choice, anniversary up to LAPSE_YEARS], the last running on
    lapse_kinds: Array
    own_lapses: bool  # the choice is the row's PRICING_LAPSE


class Model(NamedTuple):
    """A basis as arrays."""

    products: Array
    legs: Array
    schedules: Array
    mortalities: Array
    paths: Array
    rates: Array
    peaks: Array  # the greatest earlier rate on the path
    terms: Array
    year: float  # the valuation date, in calendar years
    valuation: Assumptions
    pricing: Assumptions
    has_pricing: bool
    prices_own_lives: bool  # pricing has its own choice of mortality
    has_cohorts: bool  # some table is improved
    first_states: int  # the states that a policy can start in have the numbers below this


class Job(NamedTuple):
    """Some rows of a book, and where their results go."""

    columns: Array
    block: Array
    outputs: Array  # the address of each result column, or 0 for one that is not wanted
    states: Array
    passed_on: Array  # receives the rows that are left for the next kernel
    totals: Array  # [group, (recent, earlier), TOTALS and then the counts of each state]
    counters: Array


IN_FORCE_ROWS, ENDED_ROWS, REFUSED_ROWS = range(TOTALS, TOTALS + 3)
TOTALS_WIDTH = 16
