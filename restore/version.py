"""The version, which is the time of the commit: 0.2.DATE.TIME in UTC. So it rises with every commit.

The build runs this file by itself, and leaves the answer in `_built.py` for where there is no repository.
"""

import time
from pathlib import Path

_SERIES = "0.2"
_ARCHIVED = "$Format:%ct$"  # `git archive` puts the commit's time here


def version() -> str:
    package = Path(__file__).parent
    seconds = _time_of_commit(package.parent) if (package.parent / ".git").exists() else None
    if seconds is None and (built := package / "_built.py").exists():
        return built.read_text().split('"')[1]
    if seconds is None and not _ARCHIVED.isdigit():
        return f"{_SERIES}.0"
    day, clock = time.strftime("%Y%m%d %H%M%S", time.gmtime(seconds or int(_ARCHIVED))).split()
    return f"{_SERIES}.{day}.{int(clock)}"


def _time_of_commit(checkout: Path) -> int | None:
    """At least a second after its parent's, whatever the clocks said. None if git cannot tell."""
    import subprocess

    command = ["git", "-C", str(checkout), "rev-list", "--first-parent", "--reverse", "--timestamp", "HEAD", "--"]
    try:
        commits = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    except (OSError, subprocess.CalledProcessError):
        return None
    seconds = 0
    for commit in commits:
        seconds = max(seconds + 1, int(commit.split()[0]))
    return seconds
