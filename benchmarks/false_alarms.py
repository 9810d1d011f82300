"""How many clean pictures of each kind the command changes when it is given no flags.

FOLDER has a folder of clean pictures for each kind. A picture is changed badly if more than 1% of its samples are.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from PIL import Image

BADLY = 0.01


def records(folder: Path, jobs: int) -> list[dict]:
    with tempfile.TemporaryDirectory() as results:
        words = ["denoise", str(folder), "--recursive", "-o", f"{results}/", "--json", "--quiet", "--jobs", str(jobs)]
        done = subprocess.run([sys.executable, "-m", "restore", *words], stdout=subprocess.PIPE, check=False)
    return [json.loads(line) for line in done.stdout.splitlines()]


def changed_share(record: dict) -> float:
    with Image.open(record["input"]) as picture:
        return record["changed"] / math.prod(picture.size) / (1 if picture.mode in ("1", "L", "LA") else 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    if not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is not a folder")
    counts: dict[str, Counter] = defaultdict(Counter)
    for record in records(arguments.folder, arguments.jobs):
        if record["status"] == "failed":
            print(f"not counted: {record['error']}")
            continue
        if share := record["changed"] and changed_share(record):
            print(f"{record['input']}: {share:.3%} changed as {record['damage']}")
        for kind in (Path(record["input"]).parent.name, "all"):
            counts[kind].update(pictures=1, changed=share > 0, badly=share > BADLY)
            counts[kind].update(suspected=not share and bool(record.get("suspected")))
    columns = ("pictures", "changed", "badly", "suspected")
    print(f"{'':<14}", *(f"{column:>9}" for column in columns))
    for kind in sorted(counts, key=lambda kind: (kind == "all", kind)):
        print(f"{kind:<14}", *(f"{counts[kind][column]:>9}" for column in columns))


if __name__ == "__main__":
    main()
