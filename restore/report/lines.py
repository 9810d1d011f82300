"""The readable line for a record of `noise`, `detect` or `denoise`, and the last line of a run."""

import math
from collections import Counter
from collections.abc import Callable

from restore.report.cells import cell
from restore.report.records import Record
from restore.results import joined


class Summary:
    """Running totals over records."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self.unconverged = 0
        self._suspects: Counter[str] = Counter()
        self._psnr_sum = 0.0
        self._scored = 0

    def add(self, record: Record) -> None:
        self.statuses[record.get("status", "done")] += 1
        self.unconverged += record.get("converged") is False
        self._suspects.update(filter(None, [record.get("suspected")]))
        psnr = record.get("psnr")
        if isinstance(psnr, float) and math.isfinite(psnr):
            self._psnr_sum += psnr
            self._scored += 1

    def line(self, seconds: float) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.statuses.most_common()) or "nothing done"
        parts = [f"{counts} in {seconds:.1f} s"]
        if self._suspects:
            kinds = joined(self._suspects) or ""
            parts.append(f"{self._suspects.total()} left in doubt ({kinds.replace('+', ', ')})")
        if self.unconverged:
            parts.append(f"{self.unconverged} not converged")
        if self._scored and self.statuses.total() > 1:
            over = "" if self._scored == self.statuses.total() else f" over {self._scored}"
            parts.append(f"mean PSNR {self._psnr_sum / self._scored:.2f} dB{over}")
        return "; ".join(parts)


def noise_line(record: Record) -> str:
    return line_of(record, _noise_parts)


def detect_line(record: Record) -> str:
    return line_of(record, _detect_parts)


def denoise_line(record: Record) -> str:
    return line_of(record, _denoise_parts)


def line_of(record: Record, parts: Callable[[Record], list[str]]) -> str:
    match record["status"]:
        case "failed":
            return f"{record['input']}: failed"
        case "skipped":
            return f"{record['input']}: skipped, {record['output']} exists"
        case "planned":
            return f"{record['input']}: would write {record['output']}"
    files = record["input"] + ("" if record["output"] is None else f" -> {record['output']}")
    return f"{files}: {'; '.join(parts(record))}"


def _noise_parts(record: Record) -> list[str]:
    return [f"{cell('density', record['density'])} {record['kind']} noise, seed {record['seed']}", _errors(record)]


def _detect_parts(record: Record) -> list[str]:
    if not record["flagged"]:
        return [_nothing_found(record)]
    density = cell("density", record["density"])
    return [f"{_samples(record['flagged'])} flagged by {record['detector']}, density {density}", *_doubt(record)]


def _denoise_parts(record: Record) -> list[str]:
    parts = [_repairs(record), *_doubt(record)] if record["status"] == "restored" else [_nothing_repaired(record)]
    if record["deringed"]:
        parts.append("JPEG ringing cleaned too")
    if record["converged"] is False:
        parts.append("not converged")
    if record["mse"] is not None:
        similarity = "" if record["ssim"] is None else f", SSIM {record['ssim']:.4f}"
        before = "" if record["psnr_noisy"] is None else f" (noisy: {record['psnr_noisy']:.2f} dB)"
        parts.append(_errors(record) + similarity + before)
    else:
        parts.append("for PSNR, give --reference")
    return parts


def _repairs(record: Record) -> str:
    how = "blanked" if record.get("blank") else f"repaired by {record['method']}"
    done = f"{_samples(record['repaired'])} {how} ({_found(record)})"
    if record.get("blur"):
        done = f"blur undone, and {done}" if record["repaired"] else "blur undone"
    elif not record["repaired"]:
        done = "grain smoothed"
    return f"{done} in {record['seconds']:.2f} s"


def _found(record: Record) -> str:
    if record["detector"] == "mask":
        return "on the mask"
    share = cell("density", record["density"])
    if record["damage"] == "specks":  # a spread speck covers many samples, so the share is no noise density
        return f"specks over {share} of the picture"
    if record["simulated"] or record["damage"] in (None, "salt-pepper", "random"):
        return f"{share} {'simulated noise' if record['simulated'] else 'noise'}"
    return f"{record['damage']}, {share}"


def _nothing_repaired(record: Record) -> str:
    if record["detector"] == "mask":
        return "unchanged, the mask leaves nothing to fill"
    return f"unchanged, {_nothing_found(record)}"


def _nothing_found(record: Record) -> str:
    return next(iter(_doubt(record)), "no impulses found")


def _doubt(record: Record) -> list[str]:
    return [f"{record['suspected']} suspected"] if record.get("suspected") else []


def _samples(count: int) -> str:
    return f"{count:,} sample{'s' * (count != 1)}"


def _errors(record: Record) -> str:
    if record["mse"] is None:
        return "no samples to score"
    ratio = "infinite" if record["psnr"] is None else f"{record['psnr']:.2f} dB"
    return f"PSNR {ratio}, MSE {cell('mse', record['mse'])}"
