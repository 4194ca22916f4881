"""A report as one HTML file that needs nothing else.

Every panel is written out here, and the page's script only shows the chosen ones and draws charts.
"""

import base64
import json
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from html import escape
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

from pipeline.base.levels import level_label
from pipeline.report.document import Block, Column, Key, Report, Table, values_of
from pipeline.report.formats import MISSING, WORDS, Mark, Unit, mark

_ASSETS = resources.files("pipeline.report") / "assets"
_DARKEST_SHADE = 0.4
_TIGHT = (",", ":")
# A longer table may scroll on the screen, so it says how long it is.
_IN_VIEW = 8
_ON_ONE_LINE = 18


class _Panel(NamedTuple):
    """`choice` has the position, in each list of choices, for which the panel is shown."""

    choice: dict[str, int]
    scope: str
    content: Any


def render_page(report: Report, workbook: str) -> bytes:
    """`workbook` names the file that has the rows which a table leaves out."""
    figures = _Figures()
    sections = [
        (section.title, [(b, _panels(b, report, figures, workbook)) for b in section.blocks])
        for section in report.sections
    ]
    page = _template().render(
        report=report,
        sections=sections,
        choices={name: [_label(name, x) for x in xs] for name, xs in report.choices.items()},
        marked=_marked,
        style=Markup(_asset("page.css")),
        script=Markup(_asset("page.js")),
        figures=Markup(figures.as_json()),
        plotly=Markup(_plotly_js()),
    )
    return page.encode()


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(_asset("page.html"))


def _panels(block: Block, report: Report, figures: "_Figures", workbook: str) -> list[_Panel]:
    contents: dict[Key, Any]
    if isinstance(block, Table):
        contents = dict(_tables(block, report.unit, workbook))
    else:
        contents = {key: content for key, content in block.contents.items() if content}
        if block.kind == "chart":
            contents = {key: figures.add(spec) for key, spec in contents.items()}
    panels, choices = [], report.choices
    for key, content in contents.items():
        chosen = dict(zip(block.by, key, strict=True))
        # Restatements can be of a model or level that has long been given up.
        if all(value in choices[name] for name, value in chosen.items()):
            named = [name for name in chosen if name != "book" or len(choices[name]) > 1]
            scope = " · ".join(_label(name, chosen[name]) for name in named)
            positions = {name: choices[name].index(value) for name, value in chosen.items()}
            panels.append(_Panel(positions, scope, content))
    return panels


def _label(choice: str, value: Any) -> str:
    return level_label(value) if choice == "level" else str(value)


def _tables(table: Table, unit: Unit, workbook: str) -> Iterator[tuple[Key, Markup]]:
    if table.rows.empty:
        return
    names = {
        *table.by,
        *(name for c in table.columns for name in (c.name, c.under, c.indent) if name),
    }
    values = {name: values_of(table.rows[name]) for name in names}
    groups: dict[Key, list[int]] = {}
    for row in range(len(table.rows)):
        groups.setdefault(tuple(values[name][row] for name in table.by), []).append(row)
    writers = {column: _cell_writer(column, values, unit, table) for column in table.columns}
    for key, rows in groups.items():
        kept = rows[: table.most]
        shown = [
            column
            for column in table.columns
            if column.name not in table.optional
            or any(values[column.name][row] not in (None, "") for row in kept)
        ]
        head = "".join(f'<th class="{_class(c)}">{escape(c.header)}</th>' for c in shown)
        body = "\n".join(f"<tr>{''.join(writers[c](row) for c in shown)}</tr>" for row in kept)
        html = (
            f'<div class="scroll {table.style}" tabindex="0"><table><thead><tr>{head}</tr></thead>'
            f"<tbody>\n{body}</tbody></table></div>"
        )
        if len(kept) < len(rows):
            html += (
                f'<p class="cut">The first {len(kept)} of {len(rows):,} rows. All are in '
                f"{workbook}.</p>"
            )
        elif table.style == "long" and len(rows) > _IN_VIEW:
            html += f'<p class="cut">{len(rows):,} rows.</p>'
        yield key, Markup(html)


def _cell_writer(
    column: Column, values: dict[str, list[Any]], unit: Unit, table: Table
) -> Callable[[int], str]:
    entries, write, style = values[column.name], unit.writer(column.kind), _class(column)
    if column.kind == "text" and all(len(text or "") <= _ON_ONE_LINE for text in entries):
        style += " short"
    shaded = table.style == "matrix" and column.kind not in WORDS
    numbers = (c.name for c in table.columns if shaded and c.kind not in WORDS)
    largest = max((abs(value or 0) for name in numbers for value in values[name]), default=0)

    def cell(row: int) -> str:
        if (value := entries[row]) is None:
            text = "" if column.kind in WORDS else MISSING
        else:
            text = _marked(mark(value)) if column.kind == "mark" else escape(write(value))
        if column.under and (remark := values[column.under][row]):
            text = f"{text}<small>{escape(remark)}</small>"
        depth = largest and _DARKEST_SHADE * abs(value or 0) / largest
        shade = f' style="--shade:{depth:.2f}"' if depth else ""
        if column.indent and (steps := values[column.indent][row]):
            shade = f' style="padding-left:{1.25 * steps + 0.5}em"'
        return f'<td class="{style}"{shade}>{text}</td>'

    return cell


def _class(column: Column) -> str:
    return column.kind if column.kind in (*WORDS, "date") else "n"


def _marked(judgement: Mark) -> Markup:
    tone, symbol, words = judgement
    return Markup(f'<span class="{tone}"><i aria-hidden="true">{symbol}</i>{escape(words)}</span>')


class _Figures:
    """The charts' specifications. An array is stored once, however many charts draw it."""

    def __init__(self) -> None:
        self._specs: list[str] = []
        self._numbers: dict[tuple[str, bytes], int] = {}
        self._arrays: list[str | Sequence[str]] = []

    def add(self, spec: dict[str, Any]) -> int:
        self._specs.append(
            json.dumps(spec, default=self._refer, allow_nan=False, separators=_TIGHT)
        )
        return len(self._specs) - 1

    def as_json(self) -> str:
        arrays = json.dumps(self._arrays, separators=_TIGHT)
        # No name may end the script element that holds this.
        return f'{{"arrays":{arrays},"specs":[{",".join(self._specs)}]}}'.replace("<", "\\u003c")

    def _refer(self, array: np.ndarray) -> dict[str, int]:
        is_text = array.dtype.kind == "U"
        # NaN has many bit patterns, and which one arithmetic gives depends on the processor.
        stored = array if is_text else np.where(np.isnan(array), np.nan, array).astype("<f8")
        if (key := (stored.dtype.str, stored.tobytes())) not in self._numbers:
            self._numbers[key] = len(self._arrays)
            self._arrays.append(array.tolist() if is_text else base64.b64encode(key[1]).decode())
        return {"array": self._numbers[key]}


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _plotly_js() -> str:
    """Read where it lies, without importing plotly."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("The report needs plotly. Install hkc again.")
    path = Path(package.origin).parent / "package_data" / "plotly.min.js"
    return path.read_text(encoding="utf-8")
