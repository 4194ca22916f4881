"""Margin models by name."""

from dataclasses import dataclass

from pipeline.base.errors import InputError

_VOLATILITIES = ("garch", "gjr", "egarch")
_INNOVATIONS = ("t", "skewt", "empirical")


@dataclass(frozen=True)
class MarginSpec:
    """Written `[ar-]volatility-innovations`, such as `garch-t` or `ar-gjr-skewt`."""

    volatility: str = "garch"
    innovations: str = "t"
    autoregressive: bool = False

    @staticmethod
    def named(name: str) -> "MarginSpec":
        spelled = name.strip().lower()
        volatility, _, innovations = spelled.removeprefix("ar-").partition("-")
        if volatility not in _VOLATILITIES or innovations not in _INNOVATIONS:
            raise InputError(
                f"Unknown margins {name!r}. Join one of {', '.join(_VOLATILITIES)} to one of "
                f"{', '.join(_INNOVATIONS)}, with 'ar-' in front for an AR(1) mean: gjr-skewt."
            )
        return MarginSpec(volatility, innovations, spelled.startswith("ar-"))

    @staticmethod
    def stored_as(name: str) -> "MarginSpec":
        return UNFILTERED if name == UNFILTERED.name else MarginSpec.named(name)

    @property
    def name(self) -> str:
        name = f"{self.volatility}-{self.innovations}"
        return f"ar-{name}" if self.autoregressive else name


GARCH_T = MarginSpec()
# Returns as they were: what plain historical simulation uses.
UNFILTERED = MarginSpec("none", "empirical")
