"""Fixtures for tests that value a few rows."""

import os
import subprocess
import sys

import polars as pl
import pytest

import compile_kernels
import reference
import tetens


def pytest_configure(config):
    # Tests read these from `Result.warnings`.
    config.addinivalue_line("filterwarnings", "ignore::tetens.ValuationWarning")
    if getattr(config.option, "numprocesses", None) and not hasattr(config, "workerinput"):
        script = [sys.executable, compile_kernels.__file__]
        alone = os.environ | {"TETENS_THREADS": "1"}
        for half in [
            subprocess.Popen([*script, name], env=alone) for name in compile_kernels.HALVES
        ]:
            half.wait()  # a failure here is one of the tests' too, which say more


@pytest.fixture
def one():
    """The results for one row, by default whole life of 1 at 40. A basis is a dict of its keys."""

    def run(basis=None, **cells):
        row = {"product": "whole_life", "issue_age": 40, "sum_assured": 1, **cells}
        result = tetens.value(pl.DataFrame([row]), tetens.Basis(**(basis or {})))
        return result.policies.row(0, named=True)

    return run


@pytest.fixture
def checked():
    """Value rows on a basis, hold them to the slow reference, and return the result."""

    def run(rows, basis=None, **options):
        book = pl.DataFrame(rows, infer_schema_length=None)
        result = tetens.value(book, tetens.Basis(**(basis or {})), **options)
        future = options.get("future_business", False)
        reference.assert_book(result.policies, rows, basis, future_business=future)
        return result

    return run


@pytest.fixture
def three():
    """A sound book of three rows, with columns added or replaced, or dropped by None."""

    def build(**columns):
        usual = {
            "policy_id": ["A1", "B2", "C3"],
            "product": ["term", "endowment", "term"],
            "issue_age": [30, 40, 50],
            "sum_assured": [1000, 2000, 3000],
            "term": [10, 20, 15],
        }
        kept = {name: cells for name, cells in (usual | columns).items() if cells is not None}
        return pl.DataFrame(kept, strict=False)

    return build
