"""The policy columns that we read and the result columns that we add."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from tetens.kernels import layout as at

EMPTY = math.nan  # a default that the product or the basis supplies
REQUIRED = -math.inf  # a default that fails the range check
_HUGE = at.LARGEST
_ABOVE_MINUS_ONE = -1 + 1e-9


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["number", "rate", "date", "text"]
    field: int | None = None  # in a kernel's block
    default: float = EMPTY
    low: float = 0.0
    high: float = _HUGE
    unit: str = "a number"
    codes: Mapping[str, float] = dataclasses.field(default_factory=dict)  # our names come first
    aliases: str = ""

    @property
    def needs(self) -> str:
        """What a cell must hold."""
        if self.kind == "date":
            return "a date from 1850 to 2199, such as 2020-12-31"
        if self.low == _ABOVE_MINUS_ONE:
            return f"{self.unit} above -1, such as 0.03 for 3%"
        if self.high < _HUGE:
            return f"{self.unit} from {self.low:g} to {self.high:g}"
        return f"{self.unit} of 0 or more" if self.low == 0 else self.unit


def _codes(*groups: str) -> dict[str, float]:
    """Each group is our name for a code, then others that people use."""
    ours = {group.split()[0]: float(code) for code, group in enumerate(groups)}
    return ours | {word: float(code) for code, group in enumerate(groups) for word in group.split()}


_FREQUENCY = _codes(
    "annual 1 annually yearly year a y",
    "semiannual 2 semiannually halfyearly halfyear s h sa hy",
    "quarterly 4 quarter q",
    "monthly 12 month m mthly",
    "continuous continuously",
)
_CLAIMS = _codes(
    "end_of_year yearend annual eoy",
    "end_of_half_year semiannual halfyearend",
    "end_of_quarter quarterly quarterend",
    "end_of_month monthly monthend eom",
    "immediate immediately continuous momentofdeath atdeath",
    "start_of_month monthstart",
)
_JOINT = _codes(
    "single singlelife sl",
    "joint jointlife firstdeath jlfd firsttodie",
    "last_survivor seconddeath jlsd secondtodie jointandsurvivor jointsurvivor survivorship",
    "reversionary",
    "first_before_second",
    "first_after_second",
)
_ARREARS = _codes("advance inadvance due", "arrears inarrears arrear")
_YES = _codes("no n false f 0", "yes y true t 1")
PRODUCT_ALIASES = {
    "whole_life": "wl wol wholeoflife wholelifeassurance wholelifeinsurance",
    "term": "ta termlife termassurance terminsurance levelterm",
    "endowment": "endw endow endt ea endowmentassurance endowmentinsurance",
    "pure_endowment": "pe pureendw pureendow",
    "annuity": "ann anny lifeannuity",
}
_YEARS = "a number of years"

# fmt: off
_ALL = (
    Column("policy_id", "text",
           aliases="policy_number policy_no policy_num pol_id pol_no pol_num policy_ref"),
    Column("life_id", "text"),
    Column("product", "text", at.PRODUCT, REQUIRED,
           aliases="product_type product_code product_name plan plan_type plan_code policy_type"),
    Column("issue_age", "number", at.AGE, REQUIRED, 0, at.OLDEST, "an age",
           aliases="age_at_entry entry_age age_at_issue age_issue iss_age"),
    Column("sum_assured", "number", at.SUM, REQUIRED, unit="an amount",
           aliases="sum_insured face_amount face_amt face_value face sa sum_ass benefit_amount"),
    Column("duration", "number", at.DURATION, 0.0, -200, 400, _YEARS,
           aliases="duration_years duration_yrs duration_yr years_in_force duration_if dur"),
    Column("duration_months", "number", None, EMPTY, -2400, 4800, "a number of months",
           aliases="duration_mth duration_mths duration_month duration_m months_in_force dur_mth "
                   "dur_months"),
    Column("birth_date", "date", aliases="date_of_birth dob birth_dt birthday"),
    Column("issue_date", "date",
           aliases="date_of_issue entry_date date_of_entry inception_date commencement_date "
                   "issue_dt policy_start_date"),
    Column("deferral", "number", at.DEFERRAL, 0.0, 0, at.LONGEST, _YEARS,
           aliases="deferral_period deferral_years deferred_period deferment deferment_period"),
    # The kernel checks the term, as a whole life policy's is not used.
    Column("term", "number", at.TERM, EMPTY, -math.inf, math.inf, _YEARS,
           aliases="policy_term pol_term term_years term_yrs benefit_term cover_term"),
    Column("premium_term", "number", at.PREMIUM_TERM, EMPTY, 0, 2 * at.LONGEST, _YEARS,
           aliases="prem_term premium_paying_term premium_payment_term premium_period ppt"),
    Column("premium", "number", at.PREMIUM, unit="an amount",
           aliases="annual_premium annual_prem annualised_premium annualized_premium"),
    Column("maturity_date", "date", aliases="date_of_maturity maturity_dt"),
    Column("premium_end_date", "date", aliases="premium_cease_date"),
    Column("instalment_premium", "number", unit="an amount",
           aliases="installment_premium modal_premium"),
    Column("paid_up", "text", at.PAID_UP, 0.0, codes=_YES),
    Column("count", "number", at.COUNT, 1.0,
           aliases="policy_count pol_count number_of_policies no_of_policies num_policies no_pols"),
    Column("premium_frequency", "text", at.PREMIUM_FREQUENCY, 0.0, codes=_FREQUENCY,
           aliases="premium_freq prem_freq prem_frequency premium_mode"),
    Column("annuity_frequency", "text", at.ANNUITY_FREQUENCY, 0.0, codes=_FREQUENCY,
           aliases="annuity_freq ann_freq"),
    Column("annuity_timing", "text", at.ARREARS, 0.0, codes=_ARREARS),
    Column("claim_timing", "text", at.CLAIM_TIMING, 0.0, codes=_CLAIMS, aliases="claims_timing"),
    Column("guarantee", "number", at.GUARANTEE, 0.0, 0, at.LONGEST, _YEARS,
           aliases="guarantee_period guarantee_years guaranteed_period certain_period"),
    Column("benefit_growth", "rate", at.GROWTH, 0.0, _ABOVE_MINUS_ONE, 100, "a rate",
           aliases="escalation escalation_rate"),
    Column("benefit_step", "number", at.STEP, 0.0, -_HUGE, unit="an amount"),
    Column("maturity_benefit", "number", at.MATURITY, unit="an amount",
           aliases="maturity_amount maturity_value"),
    Column("age_rating", "number", at.RATING, 0.0, -at.OLDEST, at.OLDEST, _YEARS),
    Column("extra_force", "rate", at.EXTRA, 0.0, 0, 100, "a force"),
    Column("mortality_multiple", "rate", at.MULTIPLE, 1.0, 0, 1000, "a multiple",
           aliases="mortality_multiplier mort_multiple mort_mult"),
    Column("rating_term", "number", at.RATING_TERM, EMPTY, 0, 1000, _YEARS),
    Column("interest_rate", "rate", at.INTEREST, EMPTY, _ABOVE_MINUS_ONE, 100, "a rate"),
    Column("joint_type", "text", at.JOINT, 0.0, codes=_JOINT),
    Column("second_age", "number", at.SECOND_AGE, EMPTY, 0, at.OLDEST, "an age",
           aliases="second_issue_age issue_age_2"),
    Column("second_birth_date", "date", aliases="second_dob second_date_of_birth birth_date_2"),
    Column("second_age_rating", "number", at.SECOND_RATING, 0.0, -at.OLDEST, at.OLDEST, _YEARS),
    Column("second_extra_force", "rate", at.SECOND_EXTRA, 0.0, 0, 100, "a force"),
    Column("second_mortality_multiple", "rate", at.SECOND_MULTIPLE, 1.0, 0, 1000, "a multiple"),
    Column("reversion", "rate", at.REVERSION, 1.0, 0, 1, "a share"),
    Column("second_reversion", "rate", at.SECOND_REVERSION, 1.0, 0, 1, "a share"),
    Column("survivor_premium", "rate", at.SURVIVOR_PREMIUM, 1.0, 0, 10, "a share"),
    Column("state", "text", at.PRESENT),
    Column("waiting_period", "number", at.WAIT, 0.0, 0, at.LONGEST, _YEARS,
           aliases="waiting_years elimination_period"),
    Column("benefit_period", "number", at.BENEFIT_PERIOD, 0.0, 0, at.LONGEST, _YEARS),
    Column("time_in_state", "number", at.TIME_IN_STATE, 0.0, 0, at.LONGEST, _YEARS),
)
# fmt: on
COLUMNS = {column.name: column for column in _ALL}

# The parts of a basis, besides mortality, of which a row takes one entry: the fields that hold its
# choice for the valuation and for pricing.
CHOSEN = {
    "lapse": (at.LAPSE, at.PRICING_LAPSE),
    "interest": (at.CURVE, at.PRICING_CURVE),
    "expenses": (at.COSTS, at.PRICING_COSTS),
}

# In the order of the kernels' result fields.
AMOUNTS = (
    "epv_benefits",
    "epv_expenses",
    "premium_annuity",
    "net_premium",
    "gross_premium",
    "net_reserve",
    "loss_mean",
    "loss_variance",
)
RESULTS = (*AMOUNTS, "in_force")
PROFIT_MEASURES = ("npv", "pv_premiums", "profit_margin", "irr", "irr_count", "payback")
