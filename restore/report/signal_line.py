"""The readable line for a record of `recover-signal`."""

from restore.report.cells import cell
from restore.report.lines import line_of
from restore.report.records import Record


def signal_line(record: Record) -> str:
    return line_of(record, _parts)


def _parts(record: Record) -> list[str]:
    """`filled` counts the samples that a mix of fills gave, in which the lasso has only a part."""
    done = _solution(record)
    if filled := record.get("filled"):
        done = f"{filled:,} sample{'s' * (filled > 1)} filled" + "; not converged" * (not record["converged"])
    offset = [f"intercept {record['intercept']:.6g}"] if isinstance(record["intercept"], float) else []
    return [done, *offset, _scores(record)]


def _solution(record: Record) -> str:
    lam = record["lam"]
    if lam is None and not record["iterations"]:
        return "unchanged"
    lams = sorted({value for value in (lam if isinstance(lam, list) else [lam]) if value is not None})
    span = " to ".join(f"{value:.4g}" for value in lams[:1] + lams[1:][-1:])
    verdict = "converged" if record["converged"] else "not converged"
    return (
        f"{record['nonzeros']:,} non-zeros at lambda {span} by {record['method']} in {record['iterations']:,} "
        f"iterations; {verdict}, duality gap {cell('gap', record['gap'])}"
    )


def _scores(record: Record) -> str:
    if record["mse"] is None:
        return "for MSE and PSNR, give --truth"
    return f"MSE {record['mse']:.3e}" + ("" if record["psnr"] is None else f", PSNR {record['psnr']:.2f} dB")
