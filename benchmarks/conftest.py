import sys
from pathlib import Path

import pytest

from tetens.bench import ROWS
from tetens.cli.options import whole_number

# The scripts import each other by name, as they do when they are run.
sys.path.insert(0, str(Path(__file__).parent))


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--rows", type=whole_number(1), default=ROWS, help="policies in a book")


@pytest.fixture(scope="session")
def rows(request: pytest.FixtureRequest) -> int:
    return request.config.getoption("rows", ROWS)
