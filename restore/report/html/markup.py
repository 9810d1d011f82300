"""The only ways in which outside text and pictures enter the page, and the sortable tables that are made of them."""

import base64
import html
from collections.abc import Container, Mapping, Sequence

from restore.report.cells import Row, cell, filled_columns, heading, is_numeric, printable

_LONGEST_CELL = 400
_PLACE = {"input": -3, "status": -2, "damage": -1, "suspected": -1, "simulated": 1, "seconds": 1, "output": 2}


def text(value: object) -> str:
    """Safe between tags and inside a quoted attribute."""
    return html.escape(printable(str(value)))


def picture(data: bytes, description: str, size: tuple[int, int] | None = None) -> str:
    """An <img> that carries its PNG or JPEG file within it."""
    kind = "png" if data.startswith(b"\x89PNG") else "jpeg"
    dimensions = f' width="{size[0]}" height="{size[1]}"' if size else ""
    return (
        f'<img alt="{text(description)}"{dimensions} src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'
    )


def notice(message: str) -> str:
    return f'<p class="notice">{text(message)}</p>'


def weight(markup: str) -> int:
    """The bytes that this adds to the file."""
    return len(markup.encode())


def urgency(record: Row) -> int:
    """0 for a failure, 1 for a result that did not converge or leaves a doubt, 2 for the rest."""
    if record.get("status") == "failed":
        return 0
    is_unsettled = record.get("converged") is False or record.get("status") == "unsolved" or record.get("suspected")
    return 1 if is_unsettled else 2


def record_table(records: Sequence[Row], linked: Container[int], room: int) -> str:
    """As many records as fit in `room` bytes. Those whose index is in `linked` link to their preview."""
    keys = [key for key in filled_columns(records) if key != "error"]  # an error goes under its input's name
    columns = _alignments(sorted(keys, key=lambda key: _PLACE.get(key, 0)), records)
    rows = []
    for index in sorted(range(len(records)), key=lambda index: urgency(records[index])):
        row = _row(records[index], columns, f"preview-{index}" if index in linked else None)
        room -= weight(row)
        if room < 0:
            break
        rows.append(row)
    table = _table("Results", columns, rows)
    if len(rows) == len(records):
        return table
    limit = f"The table is limited to {len(rows):,} of {len(records):,} rows. A JSON or CSV report holds them all."
    return notice(limit) + table


def plain_table(title: str, rows: Sequence[Row]) -> str:
    columns = _alignments(filled_columns(rows), rows)
    return _table(title, columns, [_row(row, columns, None) for row in rows])


def _table(title: str, columns: Mapping[str, str], rows: Sequence[str]) -> str:
    headers = "".join(
        f'<th scope="col" class="{alignment}"><button type="button">{text(heading(key))}</button>'
        for key, alignment in columns.items()
    )
    return (
        f'<div class="table" role="region" tabindex="0" aria-label="{text(title)}">'
        f"<table><thead><tr>{headers}<tbody>{''.join(rows)}</table></div>"
    )


def _alignments(columns: Sequence[str], rows: Sequence[Row]) -> dict[str, str]:
    return {key: "number" if is_numeric(key, rows) else "word" for key in columns}


def _row(row: Row, columns: Mapping[str, str], anchor: str | None) -> str:
    cells = []
    for key, alignment in columns.items():
        content = text(_shorten(cell(key, row.get(key))))
        if key == "input":
            content = f'<a href="#{anchor}">{content}</a>' if anchor else f"<span>{content}</span>"
            content += f"<small>{text(_shorten(row['error']))}</small>" if row.get("error") else ""
        elif key == "output":
            content = f"<span>{content}</span>"
        cells.append(f"<td class=n>{content}" if alignment == "number" else f"<td>{content}")
    return f"<tr{(' class=failed', ' class=unsettled', '')[urgency(row)]}>{''.join(cells)}</tr>\n"


def _shorten(content: str) -> str:
    half = _LONGEST_CELL // 2
    return content if len(content) <= _LONGEST_CELL else f"{content[:half]}…{content[-half:]}"
