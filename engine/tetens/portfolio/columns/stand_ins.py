"""Columns that an extract has in place of ours: end dates for terms, and one instalment."""

from collections.abc import Collection, Mapping

# Each stands in for the column that it maps to, which wins where the book has both.
STANDS_FOR = {
    "maturity_date": "term",
    "premium_end_date": "premium_term",
    "instalment_premium": "premium",
}
END_DATES = ("maturity_date", "premium_end_date")


def usable(read: Collection[str]) -> list[str]:
    """Those that are wanted, and can be worked from, by a book with these columns or defaults."""
    return [
        name
        for name, ours in STANDS_FOR.items()
        if ours not in read and (name not in END_DATES or "issue_date" in read)
    ]


def stand_in_warnings(
    passing: Mapping[str, str], sources: Collection[str], defaults: Collection[str]
) -> list[str]:
    """`passing` has the header of each that the book has, but that is not read."""
    found = []
    for name, header in passing.items():
        if (ours := STANDS_FOR[name]) in sources:
            continue
        why = "it is counted from issue_date, which the book lacks; give that, or " + ours
        if ours in defaults:
            why = f'{ours} has a default; to read it first, give --column {name}="{header}"'
        found.append(f"column '{header}' is not used, as {why}")
    if "instalment_premium" in sources and "premium_frequency" not in (*sources, *defaults):
        found.append(
            "the book has instalment_premium but no premium_frequency, so each instalment is a "
            "year's premium; name the column, or give --set premium_frequency=monthly or another"
        )
    return found
