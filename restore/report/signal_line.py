"""The readable line for a record of `recover-signal`."""

from restore.report.cells import cell
from restore.report.lines import line_of
from restore.report.records import Record


def signal_line(record: Record) -> str:
    return line_of(record, _parts)


def _parts(record: Record) -> list[str]:
    """`filled` counts the samples that were filled, unless the lasso alone gave them."""
    if record["status"] == "unchanged":
        done = "unchanged"
    elif record["gap"] is None:
        done = f"a picture of {' × '.join(map(str, record.get('shape', ())))} in {record['iterations']:,} passes"
    else:
        done = _solution(record)
    if filled := record.get("filled"):
        done = f"{filled:,} sample{'s' * (filled > 1)} filled" + "; not converged" * (not record["converged"])
    done += f" in {record['layout']}" if record.get("layout") and filled else ""
    left = [] if record["outliers"] is None else [f"{record['outliers']:,} left out as gross errors"]
    offset = [f"intercept {record['intercept']:.6g}"] if isinstance(record["intercept"], float) else []
    return [done, *left, *offset, _scores(record)]


def _solution(record: Record) -> str:
    lam = record["lam"]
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
