"""What the plots share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

SIDE_COLOURS = ("#0072b2", "#d55e00")
SIDE_NAMES = ("left exit", "right exit")
ACCENT = "#cc3399"
DENSITY_LABEL = "density (people per m²)"


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # importing it chooses a backend, which callers with their own axes do not need

    return pyplot.subplots(layout="constrained")[1]


def panels(count: int, columns: int, size: tuple[float, float] = (4.6, 3.4)) -> tuple[Figure, list[Axes]]:
    """A figure of `count` axes, each `size` inches, that is tied to no window."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
