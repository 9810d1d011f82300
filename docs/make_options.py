"""Write `docs/options.md` from the commands' own options: `python docs/make_options.py`."""

import re
from collections import defaultdict
from pathlib import Path

import click

from restore.cli.main import main

COMMANDS = {"denoise": "D", "detect": "T", "noise": "N", "recover-signal": "R"}
PAGE = Path(__file__).with_name("options.md")
INTRODUCTION = """# Options

`docs/make_options.py` writes this page. The letters name the commands that take an option: `denoise` (D), `detect` (T),
`noise` (N) and `recover-signal` (R). Each flag is also a [setting](commands.md#settings).
"""


def page() -> str:
    groups: dict[str, list[tuple[str, str]]] = defaultdict(list)
    letters: dict[tuple[str, str], str] = defaultdict(str)
    for name, letter in COMMANDS.items():
        command = main.get_command(None, name)
        for group, rows in command.grouped_options(click.Context(command)).items():
            for row in rows:
                if row not in letters and "--help" not in row[0] and "--output" not in row[0]:
                    groups[group].append(row)
                letters[row] += letter
    return INTRODUCTION + "".join(
        f"\n## {group}\n\n|Option|In|Meaning|\n|---|---|---|\n"
        + "".join(f"|`{_cell(row[0])}`|{letters[row]}|{_cell(row[1])}|\n" for row in rows)
        for group, rows in groups.items()
    )


def _cell(text: str) -> str:
    return re.sub(r" +\[default: (.*)\]", r" Default: \1.", text).replace("|", r"\|")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
