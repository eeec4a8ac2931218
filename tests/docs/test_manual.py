"""The manual and the tree say the same."""

import re
import tomllib
from pathlib import Path

import pytest
import typer

from gateway.cli.main import app
from tests.support.manual import blocks, commands
from tests.support.processes import ROOT

PAGES = ["README.md", *(f"docs/{page.name}" for page in sorted((ROOT / "docs").glob("*.md")))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def test_the_architecture_page_has_every_package_in_the_layer_that_is_enforced():
    rows = re.findall(r"(?m)^\| (`(?:gateway|plant_sim).*?) \|", text("docs/architecture.md"))
    shown = [
        [name.removesuffix(".py").replace("/", ".") for name in re.findall("`(.*?)`", row)]
        for row in rows
    ]
    layers = tomllib.loads(text("pyproject.toml"))["tool"]["importlinter"]["contracts"][0]["layers"]
    assert shown == [layer.split(" | ") for layer in layers]
    present = {f"gateway.{each.stem}" for each in (ROOT / "gateway").glob("[a-z]*")}
    others = {"gateway.py", "gateway.compat"}
    assert {name for row in shown for name in row} == present - others | {"plant_sim"}
    for path in re.findall(r"`(\w+/[\w/.]*)`", text("docs/architecture.md")):
        assert (ROOT / path).exists() or (ROOT / "tests" / path).exists(), path


def test_the_readme_leads_to_every_page_and_one_page_lists_every_command():
    assert set(re.findall(r"\((docs/[\w-]+\.md)", text("README.md"))) == set(PAGES[1:])
    listed = re.findall(r"`(\w+)", text("docs/commands.md"))
    assert set(typer.main.get_command(app).commands) <= set(listed)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere_and_commands_have_their_options(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = (ROOT / page).parent / (path or Path(page).name)
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
    for words in (each[1:] for each in commands(page) if each[:1] == ["lempc"]):
        command = typer.main.get_command(app)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {option for parameter in command.params for option in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= known
    for example in blocks(page, "toml"):
        tomllib.loads(example)
