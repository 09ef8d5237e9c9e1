"""How results show themselves: each plot on a matplotlib axis, and a summary in a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plotting:
    """Each method draws on ``ax``, or on a new figure, and returns the axis. Without a name it draws the first."""

    def plot_fit(self, series: str | None = None, ax: Axes | None = None) -> Axes:
        """The data, the model and the band that should hold 95% of them."""
        return self._plot("fit", series, ax)

    def plot_residuals(self, series: str | None = None, ax: Axes | None = None) -> Axes:
        return self._plot("residuals", series, ax)

    def plot_prior_fit(self, series: str | None = None, ax: Axes | None = None) -> Axes:
        """The data beside what the priors alone would give."""
        return self._plot("prior_fit", series, ax)

    def plot_forecast(self, series: str | None = None, ax: Axes | None = None) -> Axes:
        return self._plot("forecast", series, ax)

    def plot_state(self, state: str | None = None, ax: Axes | None = None) -> Axes:
        return self._plot("states", state, ax)

    def plot_reproduction(self, ax: Axes | None = None) -> Axes:
        return self._plot("reproduction", None, ax)

    def plot_stays(self, transition: str | None = None, ax: Axes | None = None) -> Axes:
        return self._plot("stays", transition, ax)

    def plot_prior_posterior(self, parameter: str | None = None, ax: Axes | None = None) -> Axes:
        return self._plot("prior_posterior", parameter, ax)

    def plot_plan(self, control: str | None = None, ax: Axes | None = None) -> Axes:
        return self._plot("plan", control, ax)

    def plot_projection(self, state: str | None = None, ax: Axes | None = None) -> Axes:
        """A state with the plan and without."""
        return self._plot("projection", state, ax)

    def plot_strategies(self, ax: Axes | None = None) -> Axes:
        return self._plot("strategies", None, ax)

    def plot_acceptability(self, ax: Axes | None = None) -> Axes:
        return self._plot("acceptability", None, ax)

    def plot_information(self, ax: Axes | None = None) -> Axes:
        return self._plot("information", None, ax)

    def plot_diagram(self, ax: Axes | None = None) -> Axes:
        return self._plot("diagram", None, ax)

    def _plot(self: Any, kind: str, of: Any, ax: Axes | None) -> Axes:
        from estimation.report.figures.plots import draw  # matplotlib is slow to import

        if ax is None and not isinstance(of, str | None):  # the axis came first
            of, ax = None, of
        return draw(self, kind, of, ax)

    def _repr_html_(self: Any) -> str:
        from estimation.report.page import notebook_html

        return notebook_html(self)
