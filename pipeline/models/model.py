"""What the rest of the system may ask of a model. `catalogue` has the list of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

from hkc_core import Fit, HierarchicalKendallCopula
from hkc_core.arrays import Array
from hkc_core.families import Family
from pipeline.base.definitions import definition, is_added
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
_NOT_FOR_FITS = ("refit", "scenarios")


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


class Keys(NamedTuple):
    """What a model's results depend on, besides the data, the settings and hkc's own code."""

    of_fits: str
    of_figures: str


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

    def sampling(self, options: ModelOptions, horizon: int) -> Sampling:
        precision = options.precision or self.precision
        return Sampling(
            options.seed,
            horizon,
            self.scenarios,
            precision,
            options.tilt,
            options.carry,
            options.quantile,
        )

    @property
    def description(self) -> dict[str, Any]:
        """For the manifest."""
        fields = {**self.tag, **vars(self), "margins": self.margins.name}
        if "tag" not in vars(type(self)):  # It would be taken for the class that it derives from.
            fields["class"] = type(self).__name__
        return {name: value for name, value in fields.items() if name != "refit" or self.has_copula}

    def keys(self) -> Keys:
        """Of its fields and its code. Ask once for a run: the code may have caches that fill."""
        families = [kind for kind in Family.kinds() if self.has_copula and is_added(kind)]
        fields = {name: value for name, value in vars(self).items() if name not in _NOT_FOR_FITS}
        of_fits = definition((type(self), families, fields))
        return Keys(of_fits, definition((of_fits, [vars(self)[name] for name in _NOT_FOR_FITS])))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker imports the class for itself, and may find other code than the keys name."""
        return _received, (type(self), vars(self), definition(type(self), with_state=False))


def fit_copula(model: Model, fitted: FittedWindow, labels: Sequence[Labels]) -> Dependence:
    """A fit that fails has only its reason, since one bad window must not stop the others."""
    window = fitted.window
    try:
        return model.fit(Sample(fitted.scores, window.assets, labels, window.factors))
    except (ValueError, ArithmeticError) as error:
        return Dependence(note=str(error))


def _received(kind: type[Model], fields: dict[str, Any], code: str) -> object:
    if definition(kind, with_state=False) != code:
        return _OtherCode(kind.__name__)
    vars(model := object.__new__(kind)).update(fields)
    return model


class _OtherCode:
    """It refuses on first use. An error while unpickling would end the worker without a word."""

    def __init__(self, kind: str) -> None:
        self._kind = kind

    def __getattr__(self, name: str) -> NoReturn:
        raise BrokenExecutor(
            f"A worker has other code or constants for the model {self._kind} than this process, "
            "so its figures would differ. Restart Python and the workers, or use one worker."
        )
