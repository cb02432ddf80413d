"""The accuracy that tetens promises."""

from .common import cell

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


def tolerance(name, expected, row):
    size, count = float(row["sum_assured"]), float(cell(row, "count", 1))
    if name == "premium_annuity":
        return 1e-10 * (expected + 1)
    if name == "loss_variance":
        return 1e-9 * expected + 1e-12 * count * size**2
    return 1e-10 * (abs(expected) + count * size)


def assert_close(got, expected, row):
    """Compare all eight amounts, and `in_force` if it is expected. A NaN or a null fails."""
    faults = []
    for name in AMOUNTS:
        ours, theirs = got[name], expected[name]
        allowed = tolerance(name, theirs, row)
        if ours is None or not abs(ours - theirs) <= allowed < float("inf"):
            faults.append(f"{name}: got {ours!r}, expected {theirs!r} within {allowed:.3g}")
        elif name == "loss_variance" and ours < 0:
            faults.append(f"{name} is negative: {ours!r}")
    if "in_force" in expected and got["in_force"] != expected["in_force"]:
        faults.append(f"in_force: got {got['in_force']}, expected {expected['in_force']}")
    if faults:
        raise AssertionError("\n".join([*faults, f"row: {row}"]))
