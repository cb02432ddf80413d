"""The examples in the README and the manual work as written."""

import json
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import tetens
from tetens.cli import COMMANDS, main
from tetens.portfolio.columns.schema import COLUMNS, RESULTS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MOST_SAMPLE_ROWS = 100_000

pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


def quick_commands(page):
    text = "".join(blocks(page, "console")).replace("\\\n", " ")
    lines = re.findall(r"^(?:\$ )?tetens (.*)", text, re.MULTILINE)
    return [words for line in lines if is_quick(words := shlex.split(line, comments=True))]


def is_quick(words):
    if words[0] == "sample":
        return float(words[1].replace(",", "")) <= MOST_SAMPLE_ROWS
    return words[0] != "bench"


def each(pages):
    return pytest.mark.parametrize("page", list(pages), ids=lambda page: page.name)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)


@each(page for page in PAGES if blocks(page, "python"))
def test_python_blocks_run(page, checkout):
    names = {"__name__": "example"}
    for number, block in enumerate(blocks(page, "python"), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), names)


@each(page for page in PAGES if blocks(page, "toml"))
def test_toml_blocks_are_bases(page, checkout):
    for block in blocks(page, "toml"):
        Path("example.toml").write_text(block, encoding="utf-8")
        basis = tetens.Basis.read("example.toml")
        assert ("textbook default" in basis.name) == ("interest" not in tomllib.loads(block))


@each(page for page in PAGES if quick_commands(page))
def test_commands_succeed(page, checkout, capsys):
    for words in quick_commands(page):
        assert main(words) == 0, (words, capsys.readouterr().err)
    if page.name == "tutorial.md":
        printed, quoted = capsys.readouterr().out, re.findall(r"\d+,\d{3}\.\d\d", text_of(page))
        assert quoted and [figure for figure in quoted if figure not in printed] == []


@each(PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []


def test_every_column_and_other_name_is_documented():
    page = text_of(ROOT / "docs" / "policies.md")
    names = [*COLUMNS, *RESULTS, *(name for c in COLUMNS.values() for name in c.aliases.split())]
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize("command", ["value", "risk"])
def test_every_command_and_flag_is_documented(command, capsys):
    page = text_of(ROOT / "docs" / "commands.md")
    main([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) - {"--help"}
    assert "--basis" in flags
    assert [name for name in (*COMMANDS, *flags) if f"`{name}" not in page] == []


def test_the_python_reference_is_up_to_date():
    now = runpy.run_path(str(ROOT / "scripts" / "write_api.py"))["page"]()
    assert text_of(ROOT / "docs" / "api.md") == now, "run python scripts/write_api.py"


def test_the_python_reference_has_every_public_name():
    """An attribute that is set without an annotation shows only in the pinned surface."""
    surface = json.loads(text_of(ROOT / "tests" / "fixtures" / "surface.json"))
    members = [name for key in surface if key.startswith("attributes of") for name in surface[key]]
    page = text_of(ROOT / "docs" / "api.md")
    assert [name for name in tetens.__all__ if f"tetens.{name}" not in page] == []
    assert [name for name in members if not re.search(rf"^\| `{name}\b", page, re.MULTILINE)] == []
