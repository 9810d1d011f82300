"""What `noise`, `detect` and `denoise` do to one file of signals."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from restore.batch.identity import STREAM
from restore.batch.job import Job, Outcome, Target, Workplace
from restore.batch.plan.safety import rehearse_write
from restore.batch.source import Source
from restore.batch.work.recording import Recording
from restore.batch.work.signal_files import about, output_stream, read_signals
from restore.errors import RestoreError
from restore.formats.signals.read import Loaded
from restore.formats.signals.write import check_holds, write_in_container, write_result
from restore.series.repair import DETECTOR, Repair, add_clicks, repair_signals, signal_options

_MOST_DECIMALS = 6
_FLAGGED = 255  # as in the masks of pictures


def add_noise_to_file(job: Job, place: Workplace, density: float, seed: int, **how: str) -> Outcome:
    work = _OpenSignals(job, place, {}, ())
    clean, noisy = work.signals, work.with_clicks(density, seed, **how)
    work.write(work.recording.holding(noisy), job.output)
    work.preview(clean, noisy, (noisy != clean) & np.isfinite(clean))
    work.outcome.fields = {"kind": "clicks", "density": density, "seed": seed} | _scores(noisy, clean)
    return work.outcome


def detect_in_file(job: Job, place: Workplace, options: dict[str, Any], columns: tuple[str, ...]) -> Outcome:
    work = _OpenSignals(job, place, options, columns)
    repair = work.repair(work.signals, None)
    mask = work.recording.placed(_FLAGGED * repair.mask, np.zeros(work.recording.loaded.values.shape, np.uint8))
    work.write(Loaded(mask, ".npy"), job.output)
    work.preview(work.signals, work.signals, repair.mask)
    work.outcome.fields = _findings(repair, DETECTOR) | {"flagged": int(np.count_nonzero(repair.mask))}
    return work.outcome


def denoise_file(
    job: Job,
    place: Workplace,
    options: dict[str, Any],
    columns: tuple[str, ...],
    mask: Source | None,
    simulation_seed: int | None,
) -> Outcome:
    work = _OpenSignals(job, place, options, columns)
    noisy, clean = work.signals, None if job.reference is None else work.beside(job.reference, "the reference")
    if simulation_seed is not None:
        clean, noisy = noisy, work.with_clicks(options["noise"], simulation_seed)
        work.write(work.recording.holding(noisy), job.simulated)
    repair = work.repair(noisy, None if mask is None else np.nan_to_num(work.beside(mask, "the mask")) != 0)
    work.write(work.recording.holding(repair.signals), job.output)
    work.preview(noisy, repair.signals, repair.mask)
    fields = _findings(repair, DETECTOR if mask is None else "mask") | {
        "method": "auto",
        "repaired": int(np.count_nonzero(repair.mask)),
        "changed": int(np.count_nonzero(repair.mask & (repair.signals != noisy))),
        "iterations": 0,
        "converged": True,
        "simulated": simulation_seed is not None,
        "deringed": False,
    }
    if clean is not None:
        fields |= _scores(repair.signals, clean) | {"psnr_noisy": _scores(noisy, clean)["psnr"]}
    return replace(work.outcome, status="restored" if fields["repaired"] else "unchanged", fields=fields)


class _OpenSignals:
    """Reads the job's input when it is made, and refuses an output that cannot be written."""

    def __init__(self, job: Job, place: Workplace, options: dict[str, Any], columns: tuple[str, ...]) -> None:
        self._job, self._place, self.outcome = job, place, Outcome()
        if job.output is None:
            raise RestoreError("it is a signal, and --persistent maps the pixels of pictures.")
        loaded = self._read(job.source)
        with about(job.source.name, self.outcome.notices) as notes:
            self._options = signal_options(options, notes)
            self.recording = Recording.of(loaded, columns, notes)
            if not columns:
                markers = [*options.get("fill", ()), *options.get("nodata", ())]
                self.recording = self.recording.without_codes(markers, notes, with_counts=False)
            check_holds(loaded, job.output.format)
        if job.output.path != STREAM:
            rehearse_write(place.folder / job.output.path)
        self.signals = self.recording.signals

    def beside(self, source: Source, role: str) -> np.ndarray:
        """The signals of a mask or a reference. A mask of one column covers them all."""
        other, own = self._read(source), self.recording.loaded.sound
        if role == "the mask" and other.values.size == len(self.signals):
            return np.broadcast_to(other.values.reshape(-1, 1), self.signals.shape)
        scale = own.full_scale / other.sound.full_scale if own and other.sound else 1
        return scale * self.recording.matched(other.values, f"{role} {source.name}")

    def with_clicks(self, density: float, seed: int, **how: str) -> np.ndarray:
        return self._as_written(add_clicks(self.signals, density, seed=self._job.seed(seed), **how), self.signals)

    def repair(self, signals: np.ndarray, mask: np.ndarray | None) -> Repair:
        sound, tell = self.recording.loaded.sound, self._place.progress
        with about(self._job.source.name, self.outcome.notices) as notes:
            repair = repair_signals(
                signals,
                mask=mask,
                times=self.recording.seconds,
                rate=None if sound is None else sound.rate,
                progress=None if tell is None else lambda done, total: tell(done / total),
                **self._options,
            )
            notes += repair.notices
        return replace(repair, signals=self._as_written(repair.signals, signals))

    def write(self, result: Loaded, target: Target | None) -> None:
        if target is None:
            return
        source = self._job.source
        with output_stream(target, self._place.folder) as stream:
            if result.variable is not None and target.format == result.extension:
                write_in_container(stream, result, source.content or (self._place.folder / source.path).read_bytes())
            else:
                named = Path(target.path).suffix.lower()
                convert = named == target.format != Path(source.path).suffix.lower()
                write_result(stream, result, target.format, convert=convert)

    def preview(self, before: np.ndarray, after: np.ndarray, mask: np.ndarray) -> None:
        if self._job.make_preview is not None and mask.size and (mask.any() or self._job.preview_if_unchanged):
            table = None if self.recording.along_rows else self.recording.loaded.table
            kind = "signal" if self.recording.loaded.sound is None else "channel"
            names = [table.label(table.columns[at]) if table else f"{kind} {at + 1}" for at in self.recording.chosen]
            self.outcome.preview = self._job.make_preview(before, after, mask, names)

    def _read(self, source: Source) -> Loaded:
        content = self._place.folder / source.path if source.content is None else source.content
        how = {"dense": True, "with_gaps": True, "with_empty_lines": False}
        return read_signals(content, source.name, next(iter(source.datasets), None), self.outcome.notices, **how)

    def _as_written(self, signals: np.ndarray, before: np.ndarray) -> np.ndarray:
        """A sound stays within its full scale, and a table's column gains no decimals."""
        loaded = self.recording.loaded
        if loaded.sound is not None and signals.dtype.kind == "i":
            return signals.clip(-loaded.sound.full_scale, loaded.sound.full_scale - 1, out=signals)
        if loaded.table is not None:
            for new, old in zip(signals.T, before.T, strict=True):
                known = old[np.isfinite(old)]
                decimals = next((n for n in range(_MOST_DECIMALS + 1) if (known.round(n) == known).all()), None)
                new[:] = new if decimals is None else new.round(decimals)
        return signals


def _findings(repair: Repair, detector: str) -> dict[str, Any]:
    density = np.count_nonzero(repair.mask) / max(1, repair.mask.size)
    return {"detector": detector, "density": density, "damage": repair.damage}


def _scores(signals: np.ndarray, clean: np.ndarray) -> dict[str, float]:
    """The peak is the range of each clean signal. Samples that are missing from either are left out."""
    errors = np.ma.masked_invalid(signals - clean.astype(float)) ** 2
    if not errors.count():
        return {"psnr": math.nan, "mse": math.nan}
    peaks = np.ma.masked_invalid(clean.astype(float)).ptp(axis=0)
    relative = np.ma.filled((errors / peaks**2).mean(), math.nan)
    return {"psnr": -10 * math.log10(relative) if relative else math.inf, "mse": float(errors.mean())}
