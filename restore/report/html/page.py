"""Put the page together, within a size that a browser and a mail server will take."""

import base64
import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from importlib.resources import files
from statistics import fmean
from typing import BinaryIO

from restore import __version__
from restore.report.cells import Row, cell, is_number
from restore.report.html.card import card
from restore.report.html.markup import notice, picture, plain_table, record_table, text, urgency, weight
from restore.report.html.previews import PREVIEW_LIMIT, Preview

_PAGE_BYTES = 18_000_000
_TABLE_BYTES = 12_000_000
_MEANS = {"psnr_noisy": "noisy PSNR, dB", "psnr": "PSNR, dB", "ssim": "SSIM"}
_TOTALS = {"repaired": "samples repaired", "flagged": "samples flagged", "nonzeros": "non-zeros"}


def write_html(
    stream: BinaryIO,
    command: str,
    records: Sequence[Row],
    previews: Mapping[int, Preview] | None = None,
    *,
    figures: Mapping[str, bytes] | None = None,
    tables: Mapping[str, Sequence[Row]] | None = None,
) -> None:
    """Write a run as one page that loads nothing from elsewhere.

    `previews` are keyed by the index of their record. `figures` are PNG files keyed by caption.
    `tables` are keyed by title; they sum up records that are too unlike each other for one mean.
    """
    previews = previews or {}
    top = _summary(records, pooled=not tables)
    top += "".join(_section(title, plain_table(title, rows)) for title, rows in (tables or {}).items() if rows)
    top += _figures(figures or {})
    room = _PAGE_BYTES - weight(top) - weight(record_table(records, previews, _TABLE_BYTES))
    cards = _cards(records, previews, room)
    results = record_table(records, cards, _TABLE_BYTES) if records else "<p>There are no results.</p>"
    body = top + _section("Results", results, "results") + _gallery(records, cards)
    stream.write(_document(f"restore {command}", body).encode())


def _summary(records: Sequence[Row], *, pooled: bool) -> str:
    """Files by outcome, by what was found and by what is suspected, and the time taken.

    With `pooled`, also means and totals over all records.
    """
    tiles = [*_outcomes(records), *(_pooled(records) if pooled else ())]
    tiles.append((f"{sum(_numbers(records, 'seconds')):,.2f}", "seconds of work", "plain"))
    items = "".join(f'<div class="{kind}"><dt>{text(name)}<dd>{text(figure)}</div>' for figure, name, kind in tiles)
    return f'<dl class="summary">{items}</dl>'


def _outcomes(records: Sequence[Row]) -> Iterator[tuple[str, str, str]]:
    statuses = Counter(str(record.get("status")) for record in records)
    if failed := statuses.pop("failed", 0):
        yield f"{failed:,}", "failed", "failed"
    for status, count in statuses.most_common():
        yield f"{count:,}", status, "plain"
    if unsettled := sum(record.get("converged") is False for record in records):
        yield f"{unsettled:,}", "not converged", "unsettled"
    for key, name, kind in (("damage", "with {}", "plain"), ("suspected", "suspected of {}", "unsettled")):
        words = Counter(word for record in records if record.get(key) for word in record[key].split("+"))
        yield from ((f"{count:,}", name.format(word), kind) for word, count in words.most_common())


def _pooled(records: Sequence[Row]) -> Iterator[tuple[str, str, str]]:
    for key, name in _MEANS.items():
        if values := _numbers(records, key):
            yield cell(key, fmean(values)), name if len(records) == 1 else f"mean {name}", "plain"
    for key, name in _TOTALS.items():
        if values := _numbers(records, key):
            yield f"{sum(values):,}", name, "plain"


def _numbers(records: Sequence[Row], key: str) -> list[float]:
    return [record[key] for record in records if is_number(record.get(key))]


def _section(title: str, content: str, kind: str = "plain") -> str:
    return f'<section class="{kind}"><h2>{text(title)}</h2>{content}</section>\n'


def _figures(figures: Mapping[str, bytes]) -> str:
    plots = "".join(
        f"<figure>{picture(data, caption)}<figcaption>{text(caption)}</figcaption></figure>"
        for caption, data in figures.items()
    )
    return _section("Plots", f'<div class="plots">{plots}</div>') if plots else ""


def _cards(records: Sequence[Row], previews: Mapping[int, Preview], room: int) -> dict[int, str]:
    def precedence(index: int) -> tuple[int, bool, int]:
        return urgency(records[index]), not previews[index].marked_share, index

    cards = {}
    for index in sorted(previews, key=precedence)[:PREVIEW_LIMIT]:
        markup = card(index, records[index], previews[index])
        if weight(markup) <= room:
            cards[index] = markup
            room -= weight(markup)
    return cards


def _gallery(records: Sequence[Row], cards: Mapping[int, str]) -> str:
    if not cards:
        return ""
    done = sum(record.get("status") not in ("failed", "skipped") for record in records)
    limit = f"Previews are limited to {len(cards):,} of {done:,} images, to keep this file small."
    return _section("Previews", (notice(limit) if len(cards) < done else "") + "".join(cards.values()))


def _document(title: str, body: str) -> str:
    style, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    policy = f"default-src 'none'; img-src data:; style-src '{_digest(style)}'; script-src '{_digest(script)}'"
    written = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{text(title)}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{text(title)}</h1><p>{text(written)} · version {__version__}</p></header>
<main>{body}</main>
<script>{script}</script>
</body>
</html>
"""


def _digest(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
