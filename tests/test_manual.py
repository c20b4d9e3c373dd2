"""The manual covers the product, and its examples run. `make docs` also checks anchors and mathematics."""

import re
from pathlib import Path

import pytest

from spgym.cli import app
from spgym.registry import POLICIES, PROBLEMS, entries

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_problem_policy_and_command_is_in_the_manual():
    assert [name for name in entries(PROBLEMS) if not (ROOT / f"docs/problems/{name}.md").exists()] == []
    titles = "".join(path.read_text("utf-8").partition("\n")[0] for path in ROOT.glob("docs/methods/*.md"))
    assert [name for name in entries(POLICIES) if f"`{name}`" not in titles] == []
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    commands = [command.name or command.callback.__name__ for command in app.registered_commands]
    assert [name for name in commands if f"spgym {name}" not in manual] == []


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/environments.md",
        "docs/statement.md",
        "docs/methods/decision-rules.md",
        "docs/methods/sequential-bounding.md",
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, {})
