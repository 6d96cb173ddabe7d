"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import tomllib
import warnings
from pathlib import Path

import pytest

import sojourn

from support.manual import printed_by

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")


def words_in(text):
    return re.sub("--+", "-", NUMBER.sub(" ", text)).split()


def numbers_in(text):
    return [float(own.replace(",", "")) for own in NUMBER.findall(text)]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    """An example may warn only in words that its page has."""
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    with warnings.catch_warnings(record=True, action="always", category=sojourn.SojournWarning) as caught:
        for printed, shown in printed_by(text):
            if shown is not None:
                assert words_in(printed) == words_in(shown)
                assert numbers_in(printed) == pytest.approx(numbers_in(shown), rel=0.01)
    assert [str(own.message) for own in caught if str(own.message)[:25] not in " ".join(text.split())] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_toml_parses_and_links_lead_somewhere(page):
    assert all(tomllib.loads(text) for text in blocks(page, "toml"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in sojourn.__all__ if f"`{name}`" not in page] == ["__version__"]


def test_the_tutorials_commands_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (script,) = blocks(ROOT / "docs" / "tutorial.md", "sh")
    for program, *arguments in map(shlex.split, re.split("\n|&&", script.strip())):
        if program == "cd":
            monkeypatch.chdir(*arguments)
        else:
            run = command(*arguments, *["--replicates", 0] * (arguments[0] == "report"))
            assert run.status == 0, run.err


def test_the_architecture_page_names_every_package_and_only_what_exists():
    page, source = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"), ROOT / "src" / "sojourn"
    quoted = re.findall(r"`([^`\n]+)`", page)
    assert {path.parent.name for path in source.glob("*/__init__.py")} <= set(quoted)
    paths = [text for text in quoted if re.fullmatch(r"(_|tests/|scripts/)[\w/]+(\.pyi?)?", text)]
    assert [path for path in paths if not (source / path).exists() and not (ROOT / path).exists()] == []
    for name, path in re.findall(r"`([\w.]+)` in `(_[\w/]+\.py)`", page):
        assert re.search(rf"\b{name.rpartition('.')[2]}\b", (source / path).read_text(encoding="utf-8")), name
