"""Count the false alarms in a folder of clean sounds or tables: the files that `denoise` changes, with no flags.

Gaps are left, since filling them is no false alarm.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

GOAL = 1 / 50


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    paths = sorted(path for path in parser.parse_args().folder.iterdir() if path.suffix != ".md")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "restore", "denoise", *paths, "-o", f"{folder}/", "--max-hole", "0"]
        lines = subprocess.run([*command, "-j", "1", "--json"], capture_output=True, text=True).stdout.splitlines()
    records = [record for record in map(json.loads, lines) if record["status"] != "failed"]
    changed = [record for record in records if record["changed"]]
    for record in changed:
        print(f"{Path(record['input']).name}: {record['changed']:,} samples taken for {record['damage']}")
    suspected = Counter(word for record in records for word in (record.get("suspected") or "").split("+") if word)
    print(f"{len(changed)} of {len(records)} files change, and {len(paths) - len(records)} more could not be read.")
    print(f"Suspected: {', '.join(f'{word} in {count}' for word, count in suspected.most_common()) or 'nothing'}.")
    sys.exit(not records or len(changed) > GOAL * len(records))


if __name__ == "__main__":
    main()
