"""What the rest of the system may ask of a model. `catalogue` has the list of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

from hkc_core import Fit, HierarchicalKendallCopula
from hkc_core.arrays import Array
from pipeline.base.errors import InputError
from pipeline.base.settings import ModelOptions, Period
from pipeline.market.factors import RiskFactor
from pipeline.models.clusters import Labels
from pipeline.models.margins.spec import GARCH_T, UNFILTERED, MarginSpec
from pipeline.models.window import FittedWindow
from pipeline.scenarios.points import FULL_BATCH
from pipeline.scenarios.source import Sampling, ScenarioSource

# Asymmetric and skewed margins have more to estimate, and go wild on shorter windows.
_SHORTEST_FOR_RICHER_MARGINS = 250


class Sample(NamedTuple):
    """What a copula is fitted to: the PIT as normal scores, with a row for each asset."""

    scores: Array
    assets: tuple[str, ...]
    labels: Sequence[Labels] = ()
    factors: Sequence[RiskFactor] = ()
    """May be left out if all are prices."""


class Dependence(NamedTuple):
    """A fitted copula, as it is stored. One that failed has only the reason, in `note`."""

    copula: str | None = None
    """JSON, which only the model itself reads."""
    correlations: Array | None = None
    """The upper triangle of the root's, which may be huge."""
    n_parameters: float | None = None
    loglik_sequential: float | None = None
    loglik: float | None = None
    converged: bool = False
    note: str = ""
    model: str = ""
    clusters_key: str | None = None


class Taus(NamedTuple):
    """Kendall's tau within each outermost cluster, and its mean between the root's children."""

    within: Mapping[str, float] = {}
    between: float | None = None


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """The fields are defaults, which settings override. All of them go into the manifest."""

    tag: ClassVar[Mapping[str, str]]
    """Tells this class from the others in a manifest. Stored runs rely on it: never change it."""
    has_copula: ClassVar[bool] = False
    """Whether it needs the stage that calls `fit`."""
    needs_daily_margins: ClassVar[bool] = True
    """If not, margins serve only its copula, and are fitted on the days on which that is."""
    precision: ClassVar[float | None] = 0.01

    margins: MarginSpec = GARCH_T
    refit: Period = "daily"
    scenarios: int = FULL_BATCH
    shares_tilts: bool = True

    @abstractmethod
    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScenarioSource:
        """The day's scenarios. `dependence` is the last result of `fit`, if it `has_copula`."""

    @property
    def has_sectors(self) -> bool:
        """Whether it needs the clusters stage, and its source can stress a sector."""
        return False

    def fit(self, sample: Sample) -> Dependence:
        """Raises `ValueError` or `ArithmeticError` for a sample that it cannot fit."""
        raise NotImplementedError

    def to_dict(self, dependence: Dependence) -> dict[str, Any]:
        """The whole of a fitted copula, as JSON values."""
        raise NotImplementedError

    def tree(self, dependence: Dependence) -> HierarchicalKendallCopula | None:
        return None

    def taus(self, dependence: Dependence) -> Taus:
        return Taus()

    def fit_to_resample(self, sample: Sample) -> Fit | None:
        """The fit, if resampling the days gives it standard errors."""
        return None

    def caution(self, labels: Sequence[Labels]) -> str | None:
        """Why these clusters may suit it badly, as words to follow its name."""
        return None

    def check(self, name: str, options: ModelOptions) -> None:
        """Refuse settings that it cannot work with."""
        richer = self.margins not in (GARCH_T, UNFILTERED)
        if richer and options.window < _SHORTEST_FOR_RICHER_MARGINS:
            raise InputError(
                f"{self.margins.name} margins need a window of at least "
                f"{_SHORTEST_FOR_RICHER_MARGINS} days, not {options.window}."
            )

    def under(self, options: ModelOptions) -> Self:
        """With these settings in place of its own defaults."""
        keeps_margins = options.margins is None or self.margins == UNFILTERED
        return replace(
            self,
            margins=self.margins if keeps_margins else MarginSpec.named(str(options.margins)),
            refit=options.refit or self.refit,
            scenarios=options.scenarios or self.scenarios,
        )

    def sampling(self, options: ModelOptions) -> Sampling:
        precision = options.precision or self.precision
        return Sampling(
            options.seed,
            options.horizon,
            self.scenarios,
            precision,
            options.tilt,
            self.shares_tilts,
        )

    @property
    def description(self) -> dict[str, Any]:
        """For the manifest."""
        fields = {**self.tag, **vars(self), "margins": self.margins.name}
        return {name: value for name, value in fields.items() if name != "refit" or self.has_copula}
