"""The readable line for a record of `noise`, `detect` or `denoise`."""

from collections.abc import Callable

from restore.report.cells import cell
from restore.report.records import Record


def noise_line(record: Record) -> str:
    return _line(record, _noise_parts)


def detect_line(record: Record) -> str:
    return _line(record, _detect_parts)


def denoise_line(record: Record) -> str:
    return _line(record, _denoise_parts)


def _line(record: Record, parts: Callable[[Record], list[str]]) -> str:
    match record["status"]:
        case "failed":
            return f"{record['input']}: failed"
        case "skipped":
            return f"{record['input']}: skipped, {record['output']} exists"
        case "planned":
            return f"{record['input']}: would write {record['output']}"
    return f"{record['input']} -> {record['output']}: {'; '.join(parts(record))}"


def _noise_parts(record: Record) -> list[str]:
    return [f"{cell('density', record['density'])} {record['kind']} noise, seed {record['seed']}", _errors(record)]


def _detect_parts(record: Record) -> list[str]:
    if not record["flagged"]:
        return ["no impulses found"]
    density = cell("density", record["density"])
    return [f"{_samples(record['flagged'])} flagged by {record['detector']}, density {density}"]


def _denoise_parts(record: Record) -> list[str]:
    parts = [_repairs(record)] if record["status"] == "restored" else [_nothing_repaired(record)]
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
    done = f"{_samples(record['repaired'])} repaired by {record['method']} ({_found(record)})"
    return f"{done if record['repaired'] else 'grain smoothed'} in {record['seconds']:.2f} s"


def _found(record: Record) -> str:
    if record["detector"] == "mask":
        return "on the mask"
    share = cell("density", record["density"])
    if record["damage"] == "specks":  # a spread speck covers many samples, so the share is no noise density
        return f"specks over {share} of the picture"
    return f"{share} {'simulated noise' if record['simulated'] else 'noise'}"


def _nothing_repaired(record: Record) -> str:
    if record["detector"] == "mask":
        return "unchanged, the mask leaves nothing to fill"
    return "unchanged, no impulses found"


def _samples(count: int) -> str:
    return f"{count:,} sample{'s' * (count != 1)}"


def _errors(record: Record) -> str:
    if record["mse"] is None:
        return "no samples to score"
    ratio = "infinite" if record["psnr"] is None else f"{record['psnr']:.2f} dB"
    return f"PSNR {ratio}, MSE {cell('mse', record['mse'])}"
