"""The examples of the manual run as they are printed, and its links lead somewhere."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from restore.cli.main import main

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
BLOCK = re.compile(r"(<!-- needs a cluster -->\n)?```(?:sh|bash|shell)\n(.*?)```", re.DOTALL)
INSTALLING = re.compile(r"\b(pipx? install|venv |activate|git clone|cd restore|pytest)|\.ci/run")


def script(page):
    """The page's commands, without those that install the project, test it or need a cluster."""
    blocks = [block for marked, block in BLOCK.findall(page.read_text(encoding="utf-8")) if not marked]
    lines = "".join(blocks).replace("\\\n", " ").replace("&&\n", "&& ").splitlines()
    kept = ("&&".join(step for step in line.split("&&") if not INSTALLING.search(step)) for line in lines)
    return re.sub(r"\S*venv/bin/", "", "\n".join(kept))


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    commands = script(page)
    shutil.copytree(PROJECT / "samples", tmp_path / "samples")
    shutil.copy(PROJECT / "config.toml", tmp_path)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euxo", "pipefail", "-c", commands],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()[-2000:]


def test_the_commands_that_are_too_long_to_run_here_are_well_formed():
    """They need public pictures, a cluster, or minutes."""
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    lines = re.findall(r"^(?: {4}(?:[A-Z]  )?)?restore (bench .*|.*--scheduler .*)", text, re.MULTILINE)
    assert len(lines) > 10
    for line in lines:
        words, command = shlex.split(line.replace("[--", "--").removesuffix("]")), main
        while isinstance(command, click.Group):
            command = command.get_command(None, words.pop(0))
        command.make_context("restore", words)
    scripts = set(re.findall(r"benchmarks/\w+\.py", text))
    assert scripts and all((PROJECT / script).is_file() for script in scripts)


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_python_examples_run(page):
    blocks = re.findall(r"```python\n(.*?)```", (PROJECT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, {})


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), anchor


def test_the_page_of_options_is_current():
    """If not, run `python docs/make_options.py`."""
    generator = runpy.run_path(str(PROJECT / "docs/make_options.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"]()
