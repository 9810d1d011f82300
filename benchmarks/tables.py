"""Hide cells of real tables, fill them as `recover-signal` does, and score the fills beside a straight line.

Of each table, the first few columns that are worked on count. Angles are left out, since a line does not go round.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from restore.batch.work.recording import Recording
from restore.formats.signals.read import Loaded, read_array
from restore.options import Options
from restore.sparse.inputs import Settings

LINES, COLUMNS, FEWEST_KNOWN = 3000, 3, 300
GAPS = {"30% at random": (0.3, 1), "10% in runs of 12": (0.1, 12)}


def gains(loaded: Loaded, share: float, run: int) -> list[float]:
    """For each column, the line's squared error over the fill's, in dB."""
    recording = Recording.of(loaded, Options(), [], filling=True)
    kept = [at for at, role in enumerate(recording.chosen_roles) if role.kind != "angle"][:COLUMNS]
    recording = replace(
        recording,
        chosen=[recording.chosen[at] for at in kept],
        chosen_roles=[recording.chosen_roles[at] for at in kept],
    )
    clean = recording.signals
    hidden = (np.random.default_rng(0).random(len(clean) // run + 1) < share).repeat(run)[: len(clean)]
    gappy = np.where(hidden[:, None], np.nan, clean)
    filled, lines = replace(recording, loaded=recording.holding(gappy)).filled(Settings()).x, gappy.copy()
    for rows, times in recording.series:
        times = np.arange(len(rows)) if times is None else times
        for line, own in zip(lines.T, gappy[rows].T, strict=True):
            known = ~np.isnan(own)
            line[rows] = np.interp(times, times[known], own[known]) if known.any() else np.nan
    scored = hidden[:, None] & np.isfinite(clean + filled + lines)
    ours, theirs = (np.where(scored, fill - clean, 0) ** 2 for fill in (filled, lines))
    counts = (np.isfinite(clean).sum(axis=0) >= FEWEST_KNOWN) & ours.any(axis=0) & theirs.any(axis=0)
    return (10 * np.log10(theirs[:, counts].sum(axis=0) / ours[:, counts].sum(axis=0))).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    starts = {path: b"".join(path.read_bytes().splitlines(True)[:LINES]) for path in parser.parse_args().files}
    tables = [read_array(content, name=path.name, with_gaps=True) for path, content in starts.items()]
    print("| Hidden | Tables | Columns | Median | Better by 1 dB | Worse by 1 dB | Worst |")
    for kind, gaps in GAPS.items():
        with threadpool_limits(1):
            each = [scores for table in tables if (scores := gains(table, *gaps))]
        every = np.concatenate(each)
        figures = f"{np.median(every):.1f} | {(every > 1).sum()} | {(every < -1).sum()}"
        print(f"| {kind} | {len(each)} | {len(every)} | {figures} | {every.min():.1f} |")


if __name__ == "__main__":
    main()
