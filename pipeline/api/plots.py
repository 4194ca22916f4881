"""A run's charts."""

from typing import TYPE_CHECKING

from pipeline.api.tables import Tables
from pipeline.report.notebook import Selection

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Plots(Tables):
    def plot_var(
        self, model: str | None = None, level: float | str | None = None, book: str | None = None
    ) -> "Figure":
        """Draw the returns against VaR and ES, with the hits marked.

        Parameters
        ----------
        model : str, optional
            By default, the headline model.
        level : float or str, optional
            By default, the first.
        book : str, optional
            By default, the first.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere, call its ``show`` or ``write_html``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.plot_var().write_html("var.html")
        """
        return Selection(self._results, model, level, book).var()

    def plot_traffic_light(
        self, model: str | None = None, level: float | str | None = None, book: str | None = None
    ) -> "Figure":
        """Draw the hits in each window of 250 days, over the Basel zones.

        Parameters
        ----------
        model : str, optional
            By default, the headline model.
        level : float or str, optional
            By default, the first.
        book : str, optional
            By default, the first.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere, call its ``show`` or ``write_html``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.plot_traffic_light().write_html("traffic_light.html")
        """
        return Selection(self._results, model, level, book).traffic_light()

    def plot_contributions(
        self, model: str | None = None, level: float | str | None = None, book: str | None = None
    ) -> "Figure":
        """Draw each sector's contribution to the last day's VaR, and its VaR alone.

        Parameters
        ----------
        model : str, optional
            By default, the headline model.
        level : float or str, optional
            By default, the first.
        book : str, optional
            By default, the first.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere, call its ``show`` or ``write_html``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.plot_contributions().write_html("contributions.html")
        """
        return Selection(self._results, model, level, book).contributions()

    def plot_calibration(self, model: str | None = None, *, book: str | None = None) -> "Figure":
        """Draw the outcomes' PIT against that of a correct model, on the normal scale.

        Parameters
        ----------
        model : str, optional
            By default, the headline model.
        book : str, optional
            By default, the first.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere, call its ``show`` or ``write_html``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.plot_calibration().write_html("calibration.html")
        """
        return Selection(self._results, model, book=book).calibration()

    def plot_dependence(self, model: str | None = None) -> "Figure":
        """Draw Kendall's tau within and between the sectors, over time.

        Parameters
        ----------
        model : str, optional
            By default, the headline model.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere, call its ``show`` or ``write_html``.

        Examples
        --------
        >>> import pipeline
        >>> files = "data/simulated_prices.csv", "data/simulated_sectors.csv"
        >>> run = pipeline.backtest(*files, days=3, model="hkc-tau")
        >>> run.plot_dependence().write_html("dependence.html")
        """
        return Selection(self._results, model).dependence()

    def plot_dendrogram(self, model: str | None = None) -> "Figure":
        """Draw how the assets cluster in the last window.

        Parameters
        ----------
        model : str, optional
            By default, the headline model.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere, call its ``show`` or ``write_html``.

        Examples
        --------
        >>> import pipeline
        >>> run = pipeline.backtest("data/simulated_prices.csv", days=5, model="fhs", level=0.99)
        >>> run.plot_dendrogram().write_html("dendrogram.html")
        """
        return Selection(self._results, model).dendrogram()
