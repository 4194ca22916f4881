"""How each kind of value is written: in the page, in the workbook and on a chart."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pipeline.base.levels import level_label

# The last four are in the unit of the book; a `part` of an amount gets a further decimal place.
Kind = Literal[
    "text", "prose", "mark", "flag", "date", "level", "count", "tenths", "hundredths", "number",
    "significant", "p", "share", "amount", "part", "error", "change",
]  # fmt: skip
WORDS: tuple[Kind, ...] = ("text", "prose", "mark")

MISSING = "\N{EN DASH}"
_MOST_DECIMALS = 8
_FIXED = {"count": 0, "tenths": 1, "hundredths": 2, "number": 3}


class Mark(NamedTuple):
    """A judgement. Its symbol and words say all that its colour does."""

    tone: Literal["good", "warn", "bad", "plain"]
    symbol: str
    words: str


_MARKS = {
    "pass": Mark("good", "✓", "Passes"),
    "borderline": Mark("warn", "▲", "Borderline"),
    "fail": Mark("bad", "✕", "Fails"),
    "understated": Mark("bad", "✕", "Understates risk"),
    "overstated": Mark("warn", "✕", "Overstates risk"),
    "clustered": Mark("bad", "✕", "Exceptions cluster"),
    "es_understated": Mark("bad", "✕", "ES too low"),
    "inconclusive": Mark("plain", "?", "Inconclusive"),
    "undefined": Mark("plain", "?", "Undefined"),
    "rejects": Mark("bad", "✕", "Rejects"),
    "green": Mark("good", "●", "Green"),
    "amber": Mark("warn", "▲", "Amber"),
    "red": Mark("bad", "■", "Red"),
    "within": Mark("good", "✓", "Within the limit"),
    "incomplete": Mark("warn", "▲", "Incomplete"),
    "breach": Mark("bad", "✕", "Breach"),
    "over": Mark("bad", "✕", "Over the limit"),
}


def mark(code: str) -> Mark:
    return _MARKS.get(code, Mark("plain", "", code))


@dataclass(frozen=True)
class Unit:
    """Money, or a percentage of the portfolio's value, with `decimals` places either way."""

    in_money: bool
    decimals: int

    @staticmethod
    def fitting(in_money: bool, typical: float) -> "Unit":
        """Enough places for three digits of a typical VaR, however small the book."""
        shown = typical if in_money else 100 * typical
        needed = min(2 - math.floor(math.log10(shown)), _MOST_DECIMALS) if shown > 0 else 2
        return Unit(in_money, 0 if in_money and needed < 0 else max(needed, 2))

    @property
    def name(self) -> str:
        return "money" if self.in_money else "percent of the portfolio's value"

    @property
    def on_chart(self) -> str:
        return f",.{self.decimals}{'f' if self.in_money else '%'}"

    def write(self, kind: Kind, value: Any) -> str:
        return self.writer(kind)(value)

    def writer(self, kind: Kind) -> Callable[[Any], str]:
        """From a value that is not missing to its text."""
        others: dict[Kind, Callable[[Any], str]] = {
            **dict.fromkeys(WORDS, str),
            "flag": lambda value: "Yes" if value else "No",
            "date": "{:%Y-%m-%d}".format,
            "level": level_label,
            "p": lambda p: "< 0.001" if p < 0.001 else f"{p:.3f}",
            "error": self._error,
            "change": self._change,
        }
        if kind in others:
            return others[kind]
        specs = {name: f",.{places}f" for name, places in _FIXED.items()}
        specs |= {"share": ",.1%", "amount": self.on_chart, "part": self._finer.on_chart}
        if kind == "significant":
            return lambda value: _signed(value, "z,.0f" if abs(value) >= 1000 else "z#.4g")
        return lambda value: _signed(value, f"z{specs[kind]}")

    def in_excel(self, kind: Kind) -> str:
        def places(count: int) -> str:
            return f"#,##0.{'0' * count}" if count else "#,##0"

        sign = "" if self.in_money else "%"
        amount = places(self.decimals) + sign
        formats = {name: places(count) for name, count in _FIXED.items()}
        formats |= {"date": "yyyy-mm-dd", "level": "0.0#%", "p": "0.0000", "share": "0.0%"}
        formats |= {"amount": amount, "change": f"+{amount};-{amount};{amount}"}
        formats |= dict.fromkeys(("part", "error"), places(self._finer.decimals) + sign)
        return formats.get(kind, "General")

    @property
    def _finer(self) -> "Unit":
        return Unit(self.in_money, self.decimals + (self.decimals > 0))

    def _error(self, value: float) -> str:
        """An error too small to show is not shown as no error."""
        finer = self._finer
        least = 10.0**-finer.decimals / (1 if self.in_money else 100)
        if value == 0:
            return "0"
        return f"< {least:{finer.on_chart}}" if value < least else format(value, finer.on_chart)

    def _change(self, value: float) -> str:
        """Between two percentages the change is in points, lest it be read as relative."""
        text = _signed(value, f"+z{self.on_chart}").replace("%", "\N{NO-BREAK SPACE}pp")
        return text if set(text) & set("123456789") else text.removeprefix("+")


def _signed(value: float, spec: str) -> str:
    return format(value, spec).replace("-", "\N{MINUS SIGN}")


def joined(names: Sequence[str]) -> str:
    """A, B and C."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
