"""From a published figure back to all that it was computed from, using the folder alone."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

from pipeline.base.errors import InputError
from pipeline.engine.engine import Engine, Forecast
from pipeline.market import Market
from pipeline.models.clusters import Grouping, Labels, given_labels, labels_of
from pipeline.models.model import Model, fit_copula
from pipeline.models.newcomers import newcomers_of
from pipeline.models.window import FittedWindow, Window, fit_windows
from pipeline.portfolio.book import Book, proxies_in
from pipeline.scenarios.points import Floats
from pipeline.store.files import digest
from pipeline.store.folder import Store
from pipeline.store.market_files import load_market
from pipeline.store.provenance import Provenance
from pipeline.store.stages import CLUSTERS, COPULAS, MARGINS, POSITIONS, VAR
from pipeline.store.tables import Layout, Result, Row

# A period may begin or end in a holiday, beyond which its closes lie.
_MARGIN = timedelta(weeks=2)


@dataclass(frozen=True, eq=False)
class Trace:
    """`key` names a result of the VaR stage: one model on one day, for all books."""

    store: Store
    as_of: date
    key: str
    horizon: int
    published_by: str | None = None
    """The run, if the folder says. Otherwise it is taken to be the one that computed the key."""
    added: tuple[str, ...] = ()
    """Factors that the stored model lacks. With any, it is fitted anew."""
    proxies: tuple[tuple[str, str], ...] = ()
    """Those of `added` whose history is short, each with its proxy or ""."""

    def covering(self, factors: Iterable[str], proxies: Mapping[str, str] = {}) -> "Trace":
        """With a model that has these factors too."""
        lacking = {*factors} - {*self.engine.fitted.window.assets}
        short = (*self.proxies, *((name, proxies[name]) for name in lacking & proxies.keys()))
        return (
            replace(self, added=tuple(sorted({*self.added, *lacking})), proxies=short)
            if lacking
            else self
        )

    @cached_property
    def run(self) -> str:
        return self.published_by or self._result(VAR, self.as_of, self.key, 1).run

    @cached_property
    def provenance(self) -> Provenance:
        return self.store.provenance(self.run)

    @cached_property
    def books(self) -> dict[str, Book]:
        found = self._result(POSITIONS, self.as_of, self._keys.positions_key)
        return {book.name: book for book in found.rows}

    @cached_property
    def engine(self) -> Engine:
        return self.refitted() if self.added else self._stored

    @cached_property
    def _stored(self) -> Engine:
        keys, model = self._keys, self._model
        fitted_on = keys.margins_on
        fits = self._result(MARGINS, fitted_on, keys.margins_key).rows
        window = self._window(self.as_of, [fit.asset for fit in fits])
        fitted, copula = FittedWindow(keys.margins_key, window, fits, fitted_on), None
        if keys.copula_key:
            copula = self._result(COPULAS, keys.fitted_on, keys.copula_key).rows[0]
        return Engine(
            keys.model,
            model,
            fitted,
            copula,
            model.sampling(self.provenance.settings, self.horizon),
        )

    @cached_property
    def own_margins(self) -> FittedWindow:
        """Those of this very day, which are fitted now if the model had no need of them."""
        fitted = self.engine.fitted
        return fitted if fitted.fitted_on == self.as_of else self._with_margins(fitted.window)

    @cached_property
    def labels(self) -> list[Labels]:
        """The model's own clusters; if it has none, the sectors, or else those in the window."""
        fitted, dependence = self.engine.fitted, self.engine.dependence
        if dependence and not self.added and (key := dependence.clusters_key):
            return self._result(CLUSTERS, self._keys.fitted_on, key).rows[0].labels
        return self._clusters(self._at_fit if dependence and self.added else fitted)

    @cached_property
    def stressed(self) -> dict[object, Floats]:
        """Stressed scenarios that were drawn already. They are the same for all books."""
        return {}

    @property
    def market(self) -> Market:
        """The returns and prices that the run saw."""
        return load_market(
            self.store.path, self.provenance.market, self.provenance.settings.max_gap
        )

    @property
    def history(self) -> Market:
        """All that the run was given, also before its windows."""
        return load_market(self.store.path, (*self.provenance.history, *self.provenance.market), 0)

    def market_between(self, start: date, end: date) -> Market:
        """The whole years around these days, of all the history that the run was given."""
        years = {str(year) for year in range((start - _MARGIN).year, (end + _MARGIN).year + 1)}
        names = [
            name
            for name in (*self.provenance.history, *self.provenance.market)
            if name[:4] in years
        ]
        return load_market(self.store.path, (*names,), 0) if names else self.market

    @property
    def inputs(self) -> tuple[str | None, ...]:
        """Equal for results that differ only in their levels or their scenarios."""
        keys = self._keys
        return keys.margins_key, keys.copula_key, keys.positions_key, keys.window_key

    def figures(self, book: str) -> Forecast | None:
        """As they were computed, unless the model has been fitted anew."""
        rows = () if self.added else self._result(VAR, self.as_of, self.key).rows
        return next((row for row in rows if row.book == book), None)

    def refitted(self) -> Engine:
        """From the stored returns and settings alone. No fit is reused."""
        stored = self._stored
        window = self._window(self.as_of, self._assets) if self.added else stored.fitted.window
        dependence = None
        if stored.dependence:
            labels = self._clusters(self._at_fit) if stored.model.has_sectors else ()
            dependence = fit_copula(stored.model, self._at_fit, labels)
        return replace(stored, fitted=self._with_margins(window), dependence=dependence)

    @property
    def _assets(self) -> list[str]:
        stored = self._stored.fitted.window.assets
        return sorted([*stored, *self.added]) if self.added else [*stored]

    @cached_property
    def _at_fit(self) -> FittedWindow:
        """The window of the copula's day, or today's if what is added had no full one then."""
        seen, day = self.market, self._keys.fitted_on
        usable = {
            seen.assets[at] for at in seen.usable(seen.row(day), self.provenance.settings.window)
        }
        day = day if usable.issuperset(self.added) else self.as_of
        return self._with_margins(self._window(day, self._assets))

    @cached_property
    def _keys(self) -> Forecast:
        return self._result(VAR, self.as_of, self.key, 1).rows[0]

    @property
    def _model(self) -> Model:
        return self.provenance.model(self._keys.model)

    def _clusters(self, fitted: FittedWindow) -> list[Labels]:
        given = given_labels(self.provenance.sectors, fitted.window.assets)
        return labels_of(fitted, given, Grouping.of(self.provenance.settings))

    def _with_margins(self, window: Window) -> FittedWindow:
        key = digest("refitted", window.assets, window.returns, self._model.margins)
        (fits,) = fit_windows([(window, self._model.margins)])
        return FittedWindow(key, window, fits, window.as_of)

    def _window(self, as_of: date, assets: list[str]) -> Window:
        seen, stop = self.market, self.market.row(as_of) + 1
        factors = tuple(map(seen.factor, assets))
        days = seen.table.iloc[stop - self.provenance.settings.window : stop].reindex(
            columns=assets
        )
        short = newcomers_of(
            proxies_in(self.books.values()) | dict(self.proxies), self.provenance.sectors
        )
        return Window(as_of, factors, days.to_numpy().T, newcomers=short)

    def _result(
        self, layout: Layout[Row], as_of: date, key: str, most: int | None = None
    ) -> Result[Row]:
        try:
            return self.store.stage(layout).result(as_of, key, most)
        except KeyError:
            raise InputError(
                f"{self.store.path} no longer has the {layout.name} stage behind the forecast as "
                f"of {self.as_of}. Restore it, or run again with the data and settings of that day."
            ) from None
