"""What a drawn figure looks like, measured from its artists and its pixels."""

import itertools

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.legend import Legend


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y))
    return to_hex(image[len(image) - 1 - int(row), int(column), :3] / 255)


def legend_of(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def panels_of(figure):
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def _tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = [*axis.get_major_ticks(len(axis.get_majorticklocs())), *axis.get_minor_ticks(len(axis.get_minorticklocs()))]
    return [label for tick in ticks if low <= tick.get_loc() <= high for label in (tick.label1, tick.label2)]


def boxes_of(figure):
    """Every Axes, legend and text outside the axes, by a name that says which it is."""
    figure.draw_without_rendering()
    boxes = {f"figure: {text.get_text()}": text.get_window_extent() for text in figure.texts}
    for number, ax in enumerate(figure.axes):
        boxes[f"{number}: axes"] = ax.get_window_extent()
        legends = [child for child in ax.get_children() if isinstance(child, Legend) and child.get_visible()]
        boxes |= {f"{number}: legend {index}": legend.get_window_extent() for index, legend in enumerate(legends)}
        texts = {"title": ax.title, "letter": ax._left_title}
        for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
            texts |= {f"{name} label": axis.label, f"{name} offset": axis.get_offset_text()}
            texts |= {f"{name} tick {index}": label for index, label in enumerate(_tick_labels(axis))}
        shown = {name: text for name, text in texts.items() if text.get_text() and text.get_visible()}
        boxes |= {f"{number}: {name}": text.get_window_extent() for name, text in shown.items()}
    return boxes


def faults(figure):
    """What leaves the figure, and what covers something else, by more than a pixel."""
    boxes = {name: box.padded(-1) for name, box in boxes_of(figure).items()}
    outside = [name for name, box in boxes.items() if (box.p0 < 0).any() or (box.p1 > figure.bbox.p1).any()]

    def in_one_corner(a, b):
        return a.split(":")[0] == b.split(":")[0] and "x tick" in a and "y tick" in b

    pairs = [(a, b) for a, b in itertools.combinations(boxes, 2) if not in_one_corner(a, b)]
    return outside + [(a, b) for a, b in pairs if boxes[a].fully_overlaps(boxes[b])]


def share_of(axes, figure):
    return sum(ax.bbox.width * ax.bbox.height for ax in axes) / (figure.bbox.width * figure.bbox.height)
