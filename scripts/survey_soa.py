"""Read every table of the `soa` extra, and count the outcomes and the causes of refusal.

    python scripts/survey_soa.py [--ids]

Exits with 1 if a refusal has no known cause, or a loaded table has an implausible shape.
"""

import argparse
import math
import re
import statistics
import sys
from collections import defaultdict
from collections.abc import Iterator

from tetens.errors import InputError
from tetens.io.assumptions.rates import ImprovementScale, RateTable
from tetens.io.assumptions.scales import read_scale
from tetens.io.assumptions.soa import soa_folder
from tetens.io.assumptions.tables import read_table

CAUSES = {
    "holds several tables": "needs an option: block",
    "a table for each year": "needs an option: column",
    "groups of issue ages": "refused: select rates for groups of issue ages",
    "rates are monthly": "refused: monthly rates",
    "not by age in years": "refused: not by age",
    "parameters of a trend": "refused: a trend's parameters",
    "not at a calendar year": "refused: a scale not by calendar year",
    "what its rates span": "refused: abridged rates of unstated span",
    "lx never rises": "refused: lx rises",
}


def outcome(source: str) -> tuple[str, list[str]]:
    """What became of a file, and any doubts about it."""
    try:
        try:
            table = read_table(source)
        except InputError as error:
            if "Projection Scale" not in str(error):
                raise
            scale = read_scale(source)
            shape = "age" if scale.first_year is None else "age and year"
            return f"loaded: improvement by {shape}", list(scale_doubts(scale))
    except InputError as error:
        if content := re.search(r"it holds '(.*)', not mortality", str(error)):
            return f"refused: not mortality: {content[1].lower()}", []
        cause = next((cause for words, cause in CAUSES.items() if words in str(error)), None)
        return (cause, []) if cause else ("refused: other", [str(error)])
    shape = "select and ultimate" if table.select else "by age"
    return f"loaded: mortality {shape}", list(table_doubts(table))


def table_doubts(table: RateTable) -> Iterator[str]:
    """Signs of factors, other units or another layout read as rates."""
    q = dict(enumerate(table.ultimate, table.first_age))
    for age, low, high in ((40, 1e-4, 0.06), (60, 5e-4, 0.12), (80, 5e-3, 0.35)):
        if age in q and q[age] < 1 and not low <= q[age] <= high:
            yield f"the rate at {age} is {q[age]}"
    if 50 in q and 75 in q and q[75] < q[50]:
        yield "rates fall from age 50 to 75"
    # Past 90, an ungraduated table can have a year with no deaths.
    if any(rate == 0 for age, rate in q.items() if 60 <= age < 90):
        yield "a rate between ages 60 and 90 is 0"
    rows = dict(enumerate(table.select, table.first_select_age))
    if any(rate == 0 for age, row in rows.items() if age >= 60 for rate in row):
        yield "a select rate after age 60 is 0"
    # Rows or ultimate rates placed at the wrong ages leave a step where the two meet.
    steps = [
        q[age + len(row) - 1] / row[-1]
        for age, row in rows.items()
        if 45 <= age <= 60 and len(row) > 2 and age + len(row) - 1 in q and not math.isnan(row[-1])
    ]
    if steps and not 0.8 < statistics.median(steps) < 1.7:
        yield f"ultimate rates are {statistics.median(steps):.2f} times the last select ones"


def scale_doubts(scale: ImprovementScale) -> Iterator[str]:
    mean = statistics.fmean(rate for row in scale.rates for rate in row)
    if not 0 < mean < 0.04:
        yield f"the mean improvement is {mean}"


def main() -> int:
    parser = argparse.ArgumentParser(description="Read every table of the soa extra.")
    parser.add_argument("--ids", action="store_true", help="list the tables of each outcome")
    listed = parser.parse_args().ids
    identities = sorted(int(path.stem[1:]) for path in soa_folder().glob("t*.xml"))
    outcomes, doubts = defaultdict(list), []
    for identity in identities:
        result, found = outcome(f"soa:{identity}")
        outcomes[result].append(identity)
        doubts += [f"{identity}: {doubt}" for doubt in found]
    for result, members in sorted(outcomes.items()):
        print(f"{len(members):5}  {result}", *(members if listed else ()))
    print(f"{len(identities):5}  in all, with {len(doubts)} doubts", *doubts, sep="\n")
    return 1 if doubts else 0


if __name__ == "__main__":
    sys.exit(main())
