"""The blocks of rows that kernels and their callers share, and the codes in them."""

from typing import NamedTuple

from tetens.kernels.runtime.records import Codes, Floats, Indexes, Integers, Record, Table

SAME = 1e-11  # years: dates closer than this differ only by rounding
NEAR = 1e-4  # years: a duration this close to a due date is on it
OLDEST = 130
AGES = OLDEST + 1
LONGEST = 150
LARGEST = 1e100  # amount or count

# Rows are worked in blocks that stay in the processor's cache. A block is one flat array, and
# field F of its row i is block[F + i]. The padding keeps the fields out of each other's cache sets.
ROWS = 128
STRIDE = ROWS + 8
FIELDS = 89
(
    # Inputs.
    PRODUCT, AGE, SUM, DURATION, DEFERRAL, TERM, PREMIUM_TERM, PREMIUM, COUNT,
    PREMIUM_FREQUENCY, ANNUITY_FREQUENCY, ARREARS, CLAIM_TIMING,
    GUARANTEE, GROWTH, STEP, MATURITY, RATING, EXTRA, MULTIPLE, INTEREST,
    MORTALITY, PRICING_MORTALITY, CLOCK, GROUP, LAPSE, PRICING_LAPSE,
    # Those of second lives and states. CHOICES has a digit for each transition's choice of rates.
    JOINT, PRESENT, SECOND_AGE, SECOND_RATING, SECOND_MULTIPLE, SECOND_EXTRA,
    REVERSION, SECOND_REVERSION, SURVIVOR_PREMIUM,
    SECOND_MORTALITY, SECOND_PRICING_MORTALITY, CHOICES, PRICING_CHOICES,
    CURVE, PRICING_CURVE, COSTS, PRICING_COSTS, PAID_UP, RATING_TERM,
    WAIT, BENEFIT_PERIOD, TIME_IN_STATE,
    # Results, in the order of the result columns.
    BENEFITS, EXPENSES, ANNUITY, NET, GROSS, RESERVE, MEAN, VARIANCE,
    # What else is totalled.
    LIVES, ASSURED, PAYABLE, CHARGED, INCOME, EXPOSED,
    # Working fields of every route. PAYING is the share of a year's premium that is now paid.
    STATE, NOTES, ODD, NOW, PAYING, PAYS, AS_ISSUED,
    # Those of the shortcuts. See `shortcuts.level`.
    SLOT, PRICE_SLOT, END, PREMIUM_END, STOP, PRICE_STOP, TIMING, LATER_TIMING,
    DEATH, PAYMENT, FINAL, CLAIMED, YEAR, CELL, PHASE, DIED, ON_DEATH, KEPT, RENEWAL,
) = range(0, FIELDS * STRIDE, STRIDE)  # fmt: skip
RESULTS = 8
TOTALS = 14
IN_FORCE_ROWS, ENDED_ROWS, REFUSED_ROWS, EXCLUDED_ROWS = range(TOTALS, TOTALS + 4)
TOTALS_WIDTH = TOTALS + 4
# EXPOSED is the variance times the most that one death may change the loss by. That is taken as the
# sum assured, or this many years of an annuity.
ANNUITY_YEARS = 5.0

# A frequency is held as its place in this list of times a year. 0 is continuous, or at once. Claims
# have one more timing, the start of the month.
FREQUENCIES = (1, 2, 4, 12, 0, 12)
CONTINUOUS, START_OF_MONTH = 4, 5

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
    IDLE_WAIT, RESERVE_BY_STAY, STAY_TOO_LONG,
) = range(40, 56)  # fmt: skip
EXCLUDED = 63  # by the run's `where`, so that no kernel saw it
BAD_CELL = 64

# Things to warn of. Each has eight bits of the NOTES field, so one sum counts them all in a block.
NOTE_BITS = 8
NOTE_KINDS = 6
REPRICED, UNPAID_ANNUITY, BELOW_ZERO, IDLE_MATURITY, IDLE_GUARANTEE, NO_PREMIUM = (
    float(1 << (NOTE_BITS * kind)) for kind in range(NOTE_KINDS)
)
ROUTES = ("lookup", "sweep", "general")
# The counters of a run: the notes, then these, then the rows that took each route.
PASSED_ON, REFUSED, ROUTED = range(NOTE_KINDS, NOTE_KINDS + 3)
COUNTERS = ROUTED + len(ROUTES)

NUMBER_TYPES = ("f8", "i8", "i4", "u1", "f4", "i2", "i1", "u2", "u4")
F8, I8, I4, U1, F4, I2, I1, U2, U4 = range(len(NUMBER_TYPES))

SINGLE, JOINT_LIFE, LAST_SURVIVOR, REVERSIONARY, FIRST_BEFORE, FIRST_AFTER = range(6)
JOINT_TYPES = 6


def total_of(field: int) -> int:
    """The place in the totals of a field that is totalled."""
    return (field - BENEFITS) // STRIDE


class Column(Record):
    """An input column, where it lies in memory."""

    field: int
    kind: int  # its place in NUMBER_TYPES
    width: int
    data: int  # an address, as the next and `codes` are; those two are 0 if unused
    validity: int
    first_bit: int
    codes: int  # a table of `labels` values, one for each item
    labels: int
    empty: float  # stands in for a null
    low: float
    high: float
    usual: float  # unless infinite, a row with any other value is ODD to the route in hand


class Job(NamedTuple):
    """Some rows of a book, and where their results go."""

    columns: Table[Column]
    block: Floats
    outputs: Integers  # the address of each result column, or 0 for one that is not wanted
    states: Codes
    passed_on: Indexes  # receives the rows that are left for the next route
    totals: Floats  # [group, (recent, earlier), TOTALS and then the counts of each state]
    counters: Integers
