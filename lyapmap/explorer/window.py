"""The explorer's window: a plane that recomputes as it is moved, with its controls."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.widgets import CheckButtons, RadioButtons, Slider

from lyapmap.errors import LyapmapError
from lyapmap.explorer.background import Background, refine, search_curves
from lyapmap.explorer.inspection import describe_cell, draw_cell
from lyapmap.explorer.view import View, choices_of, source_of
from lyapmap.formulas.noise import SEED
from lyapmap.io.timing import timing_of
from lyapmap.io.typesetting import printable
from lyapmap.models.model import formulas_of, kind_of
from lyapmap.plots.layout.panel import Panel, colour_bar_in
from lyapmap.plots.layout.text import FigureText
from lyapmap.plots.options import FigureOptions
from lyapmap.plots.planes.curves import draw_curves
from lyapmap.plots.planes.marks import hatch_losses, losses_of
from lyapmap.plots.planes.plane import draw_variable
from lyapmap.plots.saving import prepare_for_print
from lyapmap.plots.selection import describe

_TOGGLES = {"b": "curves", "d": "doubtful", "x": "lost species"}  # by their keys
_HELP = "    ".join(
    [
        "scroll: zoom",
        "click: inspect",
        "digits: variable",
        *map(": ".join, _TOGGLES.items()),
        "w: print the sweep command",
    ]
)
_NO_DOUBT = "this store does not say which cells are doubtful; move the plane to compute them."
_LONG_DESCRIPTION, _MOST_LINES = 240, 7  # the characters and the lines that fit above the portrait in the usual font
_MOST_SLIDERS, _SEEDS = 12, 99
_CLICK_PIXELS = 4
_LEGEND_COLUMNS, _LEGEND_COLUMNS_WITH_CURVES = 8, 6


class Explorer:
    """An open explorer. `figure` is its window, and `dataset` the plane that it shows."""

    def __init__(self, view: View, source: str | None, backend: str, stored: xr.Dataset | None = None) -> None:
        self.dataset: xr.Dataset | None = None
        # A figure opened by name would be shared with an earlier explorer, and with its timer and handlers.
        self.figure = plt.figure(figsize=(11.5, 7.2))
        prepare_for_print(self.figure, None)
        self._text = FigureText(view.model.labels)
        canvas: Any = self.figure.canvas
        canvas.manager.set_window_title(f"lyapmap: {printable(view.model.name)}")
        if hasattr(canvas, "capture_scroll"):  # in a notebook, the wheel would also move the page
            canvas.capture_scroll = True
        self._view = self._shown_view = view
        self._source, self._backend, self._choices = source, backend, choices_of(view.model)
        self._sweeps, self._curve_search = Background(), Background()
        self._stale, self._drawing, self._needs_drawing = stored is None, False, False
        self._plane_artists: list[Any] = []
        self._curve_artists: list[Any] = []
        self._handles: dict[str, list[Any]] = {"plane": [], "curves": []}
        self._pressed_at = (math.inf, math.inf)
        self._lay_out()
        self._connect()
        if stored is not None:
            self._show(stored)

    def _lay_out(self) -> None:
        figure, view = self.figure, self._view
        self._plane = figure.add_axes((0.06, 0.31, 0.5, 0.63))
        self._bar = figure.add_axes((0.568, 0.31, 0.014, 0.63), navigate=False, visible=False)
        self._portrait = figure.add_axes((0.70, 0.45, 0.28, 0.33), visible=False)
        self._series = figure.add_axes((0.70, 0.12, 0.28, 0.24), visible=False)
        (x, x_range), (y, y_range) = view.ranges.items()
        scales = ["log" if name in view.log_axes else "linear" for name in (x, y)]
        self._plane.set(xscale=scales[0], yscale=scales[1], xlim=x_range, ylim=y_range)
        self._panel = Panel(self._plane, self._text)
        self._panel.name_axes(x, y)
        self._set_title("")
        (self._marker,) = self._plane.plot([], [], "o", ms=9, mfc="none", mec="#00e5ff", mew=2, zorder=9)
        self._cell_text = figure.text(0.70, 0.955, "Click a cell to see its attractor.", va="top", wrap=True)
        self._status = figure.text(0.06, 0.008, _HELP, fontsize="small", color="0.3", wrap=True)
        box = figure.add_axes((0.05, 0.108, 0.11, 0.11 if len(self._choices) < 5 else 0.14), frame_on=False)
        sizes: dict[str, Any] = {"fontsize": ["medium" if len(self._choices) < 7 else "x-small"]}
        self._choice = RadioButtons(box, list(self._choices), label_props=sizes)
        boxes = figure.add_axes((0.05, 0.02, 0.11, 0.088), frame_on=False)
        self._toggle = CheckButtons(boxes, list(_TOGGLES.values()), [key == "x" for key in _TOGGLES])
        self._sliders: dict[str, Slider] = {}
        names = [name for name in view.model.params if name not in view.ranges][:_MOST_SLIDERS]
        for position, name in enumerate(names):
            value = view.model.params[name]
            low, high = sorted(view.model.plane.get(name) or ((0, 2 * value) if value else (-1, 1)))
            place = (0.22 + 0.23 * (position % 2), 0.168 - 0.026 * (position // 2), 0.14, 0.02)
            ends = min(low, value), max(high, value)
            label = self._text.symbol(name)
            style: dict[str, Any] = {"valfmt": "%.4g"}
            if name == SEED and formulas_of(view.model).is_noisy:
                ends, style = (0, max(_SEEDS, value)), {"valfmt": "%d", "valstep": 1}
            self._sliders[name] = Slider(figure.add_axes(place), label, *ends, valinit=value, **style)

    def _connect(self) -> None:
        # Matplotlib holds bound methods weakly. These closures keep the explorer alive as long as its figure.
        events = {
            "button_press_event": self._on_press,
            "button_release_event": self._on_release,
            "scroll_event": self._on_scroll,
            "key_press_event": self._on_key,
            "close_event": self._on_close,
        }
        for event_name, handler in events.items():
            self.figure.canvas.mpl_connect(event_name, lambda event, handler=handler: handler(event))  # type: ignore
        self._plane.callbacks.connect("xlim_changed", self._on_limits)
        self._plane.callbacks.connect("ylim_changed", self._on_limits)
        self._choice.on_clicked(lambda label: self._redraw())
        self._toggle.on_clicked(lambda label: self._request_curves() if label == "curves" else self._redraw())
        for name, slider in self._sliders.items():
            slider.on_changed(lambda value, name=name: self._change(self._view.with_param(name, float(f"{value:.4g}"))))  # type: ignore[misc]
        self._timer = self.figure.canvas.new_timer(interval=30)
        self._timer.add_callback(self._poll)
        self._timer.start()
        self._poll()

    def command(self) -> str:
        """The `lyapmap sweep` command that renders the current view at high resolution."""
        self._source = self._source or source_of(self._view.model)
        return self._view.command(self._source, self._backend)

    def _change(self, view: View) -> None:
        """Old work stops now. New work starts at the next poll, so that one gesture's many events cost one start."""
        if view.model is not self._view.model:
            self._clear_curves()
        self._view, self._stale = view, True
        self._sweeps.start(None)
        self._curve_search.start(None)

    def _poll(self) -> None:
        """Runs on the interface's thread, from a timer."""
        if self._stale:
            self._stale = False
            levels = kind_of(self._view.model).lengths.explorer_sides
            self._sweeps.start(partial(refine, self._view, levels, self._backend))
            self._request_curves()
        for background, show in ((self._sweeps, self._show), (self._curve_search, self._show_curves)):
            result = background.take()
            if isinstance(result, Exception):
                self._say(str(result) if isinstance(result, LyapmapError) else repr(result))
            elif result is not None:
                show(result)
        if self._needs_drawing:
            self._needs_drawing = False
            self.figure.canvas.draw_idle()

    def _say(self, text: str) -> None:
        self._status.set_text(self._text.text(text))
        self._needs_drawing = True

    def _show(self, dataset: xr.Dataset) -> None:
        self.dataset, self._shown_view = dataset, self._view
        self._say(f"{' x '.join(map(str, dataset['mle'].shape))} cells    {_HELP}")
        self._redraw()

    def _redraw(self) -> None:
        if self.dataset is None:
            return
        self._drawing, limits = True, (self._plane.get_xlim(), self._plane.get_ylim())
        for artist in self._plane_artists:
            artist.remove()
        axes, checked = list(self._view.ranges), self._toggle.get_checked_labels()
        options = FigureOptions(doubtful="doubtful" in checked and "doubtful" in self.dataset.data_vars)
        if "doubtful" in checked and not options.doubtful:
            self._say(_NO_DOUBT)
        self._panel.options = replace(options, xlim=limits[0], ylim=limits[1])
        variable, part = self._choices[self._choice.value_selected]
        drawn = draw_variable(self._panel, shown := self.dataset.sel(part), variable, axes)
        losses = losses_of(self.dataset, axes, self._text) if "lost species" in checked else []
        hatches, keys = hatch_losses(self._plane, losses, self._panel.options)
        self._plane.set(xlim=limits[0], ylim=limits[1])
        self._plane_artists, self._drawing = drawn.artists + hatches, False
        self._bar.set_visible(drawn.bar is not None)
        name = describe(shown[variable], self._text, shown)
        self._set_title("" if drawn.bar else name)
        if drawn.bar:
            self._bar.clear()
            # Each colour bar would wrap the locator of the last one, and shrink.
            self._bar.set_axes_locator(None)  # type: ignore[arg-type]
            bar = colour_bar_in(self._bar, **drawn.bar)
            bar.set_label(name)
        self._set_legend("plane", drawn.handles + keys)

    def _set_title(self, subject: str) -> None:
        name = ", ".join(filter(None, [self._text.text(self._view.model.name), timing_of(self.dataset).step_note]))
        self._plane.set_title(": ".join(filter(None, [name, subject])), fontsize="medium")

    def _set_legend(self, part: str, handles: list[Any]) -> None:
        self._handles[part] = handles
        self.figure.legends.clear()
        if everything := [handle for group in self._handles.values() for handle in group]:
            place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.32, 0.262), "columnspacing": 1}
            columns = _LEGEND_COLUMNS_WITH_CURVES if self._handles["curves"] else _LEGEND_COLUMNS
            self.figure.legend(handles=everything, ncols=columns, fontsize="x-small", frameon=False, **place)
        self._needs_drawing = True

    def _request_curves(self) -> None:
        wanted = "curves" in self._toggle.get_checked_labels()
        self._curve_search.start(partial(search_curves, self._view) if wanted else None)
        if not wanted:
            self._clear_curves()

    def _clear_curves(self) -> None:
        if not self._curve_artists:
            return
        for artist in self._curve_artists:
            artist.remove()
        self._curve_artists = []
        self._set_legend("curves", [])

    def _show_curves(self, curves: Any) -> None:
        self._clear_curves()
        self._drawing, before = True, set(self._plane.get_children())
        handles = draw_curves(curves, self._panel, list(self._view.ranges), everything=False)
        self._curve_artists = [artist for artist in self._plane.get_children() if artist not in before]
        self._drawing = False
        self._set_legend("curves", handles)

    def _on_limits(self, ax: Any) -> None:
        limits = [(float(min(ends)), float(max(ends))) for ends in (ax.get_xlim(), ax.get_ylim())]
        ranges = dict(zip(self._view.ranges, limits, strict=True))
        if not self._drawing and ranges != self._view.ranges:
            self._change(replace(self._view, ranges=ranges))

    def _on_scroll(self, event: Any) -> None:
        if event.inaxes is self._plane:
            toolbar = self.figure.canvas.toolbar
            if toolbar is not None:
                toolbar.push_current()  # so that Home and Back work after scrolling
            # In screen coordinates the same lines serve linear and log axes.
            centre = np.array([event.x, event.y])
            corners = centre + (self._plane.bbox.get_points() - centre) * 0.75**event.step
            x_range, y_range = self._plane.transData.inverted().transform(corners).T
            self._plane.set(xlim=x_range, ylim=y_range)
            self._needs_drawing = True

    def _on_press(self, event: Any) -> None:
        self._pressed_at = (event.x, event.y)

    def _on_release(self, event: Any) -> None:
        dragged = math.dist(self._pressed_at, (event.x, event.y)) > _CLICK_PIXELS
        if event.inaxes is not self._plane or event.button != 1 or dragged or self.dataset is None:
            return
        place = dict(zip(self._view.ranges, (event.xdata, event.ydata), strict=True))
        cell = self.dataset.isel(
            {name: int(np.abs(self.dataset[name].values - at).argmin()) for name, at in place.items()}
        )
        self._marker.set_data(*([cell[name].item()] for name in place))
        description = describe_cell(self._shown_view, cell)
        is_long = len(description) > _LONG_DESCRIPTION or description.count("\n") >= _MOST_LINES
        self._cell_text.set(text=description, fontsize="x-small" if is_long else "medium")
        try:
            draw_cell(self._shown_view, cell, self._portrait, self._series)
        except LyapmapError as error:
            self._say(str(error))
        self._needs_drawing = True

    def _on_key(self, event: Any) -> None:
        if event.key in [*"123456789"][: len(self._choices)]:
            self._choice.set_active(int(event.key) - 1)
        elif event.key in _TOGGLES:
            self._toggle.set_active(list(_TOGGLES).index(event.key))
        elif event.key == "w":
            try:
                text = self.command()
            except OSError as error:
                text = f"cannot write the model file that the command needs: {error.strerror}."
            print(text, flush=True)
            self._say(text)  # a notebook hides what a callback prints

    def _on_close(self, event: Any) -> None:
        self._timer.stop()
        self._sweeps.start(None)
        self._curve_search.start(None)
