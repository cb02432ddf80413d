import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tetens
from tetens.report.terminal import MOST_GROUPS, summary_text
from tetens.report.text import width


def valued(labels, amount=1000.0, key="group"):
    book = {key: labels, "product": "whole_life", "issue_age": 40, "sum_assured": amount}
    return tetens.value(pl.DataFrame(book), by=key, defaults={"premium": 0})


def test_width_counts_cells():
    assert [width(text) for text in ("ab", "東京", "e\u0301")] == [2, 4, 1]


@settings(max_examples=40, deadline=None)
@given(
    labels=st.lists(st.text(max_size=120), min_size=1, max_size=8),
    power=st.integers(-3, 60),
    key=st.sampled_from(["group", "g" * 100, "支店" * 30]),
    encoding=st.sampled_from(["utf-8", "cp1252", "ascii"]),
)
def test_any_groups_fit_80_columns(labels, power, key, encoding):
    text = summary_text(valued(labels, 10.0**power, key), encoding)
    assert max(map(width, text.split("\n"))) <= 80
    assert text.encode(encoding).decode(encoding) == text


@pytest.mark.parametrize("labels", [["a", "b"], [f"{k} " + "long " * 20 for k in range(9)]])
@pytest.mark.parametrize(("amount", "places"), [(1.0, 6), (1e4, 2), (1e15, 0)])
def test_every_number_is_whole(labels, amount, places):
    result = valued(labels, amount)
    words = summary_text(result).split()
    for name in ("sum_assured", "epv_benefits", "net_premium", "loss_sd", "fund_99_5"):
        assert all(f"{x:,.{places}f}" in words for x in result.summary[name])


def test_many_groups_are_capped_but_all_counted():
    text = summary_text(valued([f"g{k:03}" for k in range(200)]))
    assert f"g{MOST_GROUPS - 1:03}" in text and f"g{MOST_GROUPS:03}" not in text
    assert "of 200 groups" in text and "--summary" in text
    assert "200,000.00" in text


def test_labels_are_shown_and_not_obeyed():
    text = summary_text(valued(["[red]x[/]", "\x1b[2J", "a\nb", "\u202eabc", None]))
    for shown in ("[red]x[/]", "\\x1b[2J", "a\\nb", "\\u202eabc", "(empty)"):
        assert shown in text
    assert all(line.isprintable() for line in text.split("\n"))
