"""Tables and pictures for the notebooks. Nothing here models or solves."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Markdown
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import ocp

BLUE, ORANGE, GREEN, RED, GREY = "#1f6fb2", "#e8890c", "#2a8a4a", "#cf2f2f", "#666666"
SAND, WATER = "#e3cf9a", "#eef6fb"

plt.rcParams.update(
    {
        "figure.dpi": 90,
        "figure.constrained_layout.use": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": "medium",
        "axes.prop_cycle": plt.cycler(color=[BLUE, ORANGE, GREEN, RED, "#7d54b3", GREY]),
        "legend.fontsize": "small",
    }
)


def table(formats: Mapping[str, str], rows: Iterable[Sequence[Any]]) -> Markdown:
    """Rows under headings, each heading with the format of its numbers or vectors."""

    def entry(value: Any, spec: str) -> str:
        return ", ".join(format(each, spec) for each in np.atleast_1d(value))

    lines = [formats, ["--:"] * len(formats), *(map(entry, row, formats.values()) for row in rows)]
    return Markdown("\n".join(f"| {' | '.join(line)} |" for line in lines))


def panels(count: int = 2, height: float = 3.8, **options: Any) -> Any:
    """A row of axes as wide as the page."""
    return plt.subplots(1, count, figsize=(10, height), **options)[1]


def mosaic(layout: str, height: float, **options: Any) -> list[Axes]:
    """Axes as wide as the page, laid out by letters as in "ab;cc", in alphabetical order."""
    named = plt.subplot_mosaic(layout, figsize=(10, height), **options)[1]
    return [named[letter] for letter in sorted(named)]


def times(solution: ocp.Solution, count: int = 1001) -> np.ndarray:
    """Evenly spaced times over a solution."""
    return np.linspace(solution.t0, solution.tf, count)


def track(axes: Axes, solution: ocp.Solution, *style: str, **options: Any) -> None:
    """The path of (x, y), on equal scales."""
    t = times(solution)
    axes.plot(solution("x", t), solution("y", t), *style, **options)
    axes.set(xlabel="x", ylabel="y", aspect="equal")


def mountain(
    land: Callable[..., Any], solution: ocp.Solution, box: Sequence[float], top: float
) -> None:
    """The path on contours up to the height `top`, and the height along it."""
    plan, profile = panels(height=4)
    x, y = np.meshgrid(np.linspace(*box[:2], 200), np.linspace(*box[2:], 200))
    height = land(x, y)
    levels = MaxNLocator(18, steps=[1, 2, 2.5, 5]).tick_values(height.min(), top)
    shades = plan.contourf(x, y, height, levels, cmap="YlGnBu_r", extend="max", alpha=0.8)
    plt.colorbar(shades, ax=plan, label="height", shrink=0.8)
    plan.contour(x, y, height, [solution.objective], colors="k", linewidths=0.8, linestyles="-")
    track(plan, solution, color=RED, linewidth=2)
    plan.plot(solution["x"][[0, -1]], solution["y"][[0, -1]], "o", color="w", markeredgecolor="k")
    plan.set_title("The path, and the contour of the ceiling")

    t = np.union1d(times(solution), solution.t)
    path = solution("x", t), solution("y", t)
    along = land(*path)
    distance = np.append(0, np.cumsum(np.hypot(*np.diff(path))))
    ends, peak = np.searchsorted(t, solution.mesh).clip(max=t.size - 1), along.argmax()
    profile.plot(distance, along, color=RED, label="path")
    profile.plot(distance[ends], along[ends], "k.", markersize=5, label="mesh points")
    profile.axhline(solution.objective, color="k", linewidth=0.8, label="ceiling")
    for axes, point in (plan, np.array(path)[:, peak]), (profile, (distance[peak], along[peak])):
        axes.plot(*point, "*", color="gold", markeredgecolor="k", markersize=13)
    profile.set(xlabel="distance along the path", ylabel="height")
    profile.set_title(f"Ceiling {solution.objective:.6f}, highest point {along[peak]:.6f}")
    profile.legend()


def ride(axes: Axes, solution: ocp.Solution) -> None:
    """A bicycle's route, with the direction of the sun at each hour from 6 to 18."""
    track(axes, solution, linewidth=2, label="route")
    t = np.linspace(0, np.pi, 13)
    x, y = solution("x", t), solution("y", t)
    axes.quiver(x, y, np.cos(t), -np.sin(t), color=ORANGE, scale=9, width=0.006, zorder=3)
    axes.plot([], [], color=ORANGE, label="towards the sun")
    axes.plot(x, y, "k.", zorder=4)
    for hour in 2, 6:
        axes.annotate(f"{6 + hour}:00", (x[hour], y[hour]), (5, 9), textcoords="offset points")
    axes.set(xlabel="east", ylabel="north", xlim=(-0.3, 1.6), ylim=(-0.65, 0.65))
    axes.legend(loc="upper left")


def wind_polar(polar: Callable[..., Any], closest: float, best: float) -> None:
    """The boat's velocities, and its progress downwind near the best angle."""
    shape, progress = panels(height=3.6)
    theta = np.linspace(-closest, closest, 801)
    speed = np.maximum(polar(theta), 0)
    shape.fill(speed * np.cos(theta), speed * np.sin(theta), facecolor=WATER, edgecolor=BLUE)
    tip = polar(best) * np.array([np.cos(best), np.sin(best)])
    shape.plot([tip[0], 0, tip[0]], [tip[1], 0, -tip[1]], "o-", color=RED, markersize=4)
    shape.annotate("wind", (-2, 0), (-5, 0), arrowprops={"arrowstyle": "->"}, va="center")
    shape.set(aspect="equal", xlim=(-5.3, 6), title="The polar: every velocity of the boat")
    theta = np.linspace(-0.6, 0.6, 401)
    progress.plot(theta, polar(theta) * np.cos(theta))
    progress.plot([-best, best], [tip[0]] * 2, "o", color=RED)
    progress.set(xlabel="theta [rad]", title="Progress downwind, V cos(theta)")


def shear_current(axes: Axes, shear: float, box: Sequence[float]) -> None:
    """Water with the current (shear * y, 0)."""
    x, y = np.meshgrid(np.linspace(*box[:2], 10)[1:-1], np.linspace(*box[2:], 13)[1:-1])
    axes.quiver(x, y, shear * y, 0 * y, color="#9dbfd8", pivot="middle", width=0.004)
    axes.set(xlim=box[:2], ylim=box[2:], facecolor=WATER, aspect="equal")


def headings(axes: Axes, solution: ocp.Solution) -> None:
    """Arrows along a track that show where the bow points."""
    x, y, theta = (solution(name, times(solution, 12)) for name in ("x", "y", "theta"))
    axes.quiver(x, y, np.cos(theta), np.sin(theta), color=RED, scale=14, width=0.006, zorder=3)


def disc(axes: Axes, centre: tuple[float, float], radius: float, colour: str = SAND) -> None:
    """An island or a zone."""
    axes.add_patch(plt.Circle(centre, radius, facecolor=colour, edgecolor=GREY))


def weather(wind: Callable[..., Any], solution: ocp.Solution) -> None:
    """The wind and the boat at four moments."""
    x, y = np.meshgrid(np.linspace(-5, 105, 56), np.linspace(-20, 50, 36))
    figure, charts = plt.subplots(2, 2, figsize=(10, 6.4), sharex=True, sharey=True)
    for axes, share in zip(charts.flat, (0.15, 0.4, 0.6, 0.85), strict=True):
        now, few = share * solution.tf, np.s_[3::6, 3::7]
        strength, direction = wind(x, y, now)
        shades = axes.contourf(x, y, strength, np.linspace(1, 2.4, 15), cmap="Blues")
        arrows = strength[few] * np.cos(direction), strength[few] * np.sin(direction)
        axes.quiver(x[few], y[few], *arrows, color=GREY, pivot="middle", scale=18, width=0.005)
        track(axes, solution, color=RED)
        axes.plot(solution("x", now), solution("y", now), "o", color="w", markeredgecolor="k")
        axes.set_title(f"t = {now:.1f}")
        axes.label_outer()
    figure.colorbar(shades, ax=charts, label="wind strength", shrink=0.7)


def routes(axes: Axes, title: str, found: Sequence[Any], shore: Sequence[float]) -> None:
    """The routes of several boats, with a dot for each minute."""
    for number, route in enumerate(found, start=1):
        label = f"boat {number}: {route.cost:g} min"
        axes.plot(*route.states[:, :2].T, ".-", markersize=4, clip_on=False, label=label)
    axes.set(title=title, xlim=shore[:2], ylim=shore[2:], facecolor=WATER, aspect="equal")
    axes.locator_params(integer=True)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=2.2, ncols=2)


def tied_routes(axes: Axes, route: Any) -> None:
    """A route on a grid and its ties, each shifted a little to keep them apart."""
    for index, each in enumerate((route, *route.ties)):
        shift = 0.035 * (index - len(route.ties) / 2) * np.array([1, -0.6])
        axes.plot(*(each.states[:, :2] + shift).T, linewidth=1.3)
    axes.set(xticks=range(1, 5), yticks=range(1, 5), facecolor=WATER, aspect="equal")
    axes.set_title(f"The grid lake: {1 + len(route.ties)} routes of {route.cost:g} minutes")


def putts(heights: Mapping[str, Callable[..., Any]], solutions: Mapping[str, ocp.Solution]) -> None:
    """Each putt on its green, four to a row, with the ball at equal steps of time."""
    rows = -(-len(heights) // 4)
    figure = plt.figure(figsize=(11, 2.4 * rows), layout="none")
    grid = figure.add_gridspec(rows, 8, left=0, right=1, bottom=0, top=1, wspace=0, hspace=0)
    for place, (name, height) in enumerate(heights.items()):
        row = place // 4
        column = 2 * (place % 4) + max(0, 4 * (row + 1) - len(heights))  # centres the last row
        slot = grid[row, column : column + 2]
        axes = figure.add_subplot(slot, projection="3d", computed_zorder=False)
        _putt(axes, height, solutions[name])
        axes.set_title(f"{name}, {solutions[name].tf:.2f} s", y=0.9)


def _putt(axes: Any, height: Callable[..., Any], solution: ocp.Solution) -> None:
    size = np.size(solution["q"][0])
    q = solution("q", times(solution, 121)).reshape(-1, size)
    x, y = q[:, 0], q[:, 1] if size == 2 else 0 * q[:, 0]
    margin = 0.22 * max(np.ptp(x), np.ptp(y))
    ground = np.meshgrid(*(np.linspace(a.min() - margin, a.max() + margin, 25) for a in (x, y)))
    surface, z = height(*ground[:size]), height(*q.T)
    low, relief = surface.min(), np.ptp(surface) or 1.0
    turf = {"cmap": "YlGn_r", "vmin": low - 0.4 * relief, "vmax": low + 1.8 * relief}
    axes.plot_surface(*ground, surface, **turf, edgecolor=(0, 0.2, 0, 0.25), linewidth=0.3)
    # A frame at the lowest level, with a post at each corner, shows the tilt.
    corners = [each[[0, 0, -1, -1, 0], [0, -1, -1, 0, 0]] for each in (*ground, surface)]
    frame = {"color": "#aaaaaa", "linewidth": 0.7, "zorder": 0}
    axes.plot(*corners[:2], low, **frame)
    for east, north, top in zip(*corners, strict=True):
        axes.plot([east] * 2, [north] * 2, [low, top], **frame)

    flag = z[-1] + 0.6 * relief
    axes.plot([x[-1]] * 2, [y[-1]] * 2, [z[-1], flag], color="k", linewidth=1)
    axes.plot(x[-1], y[-1], flag, marker=9, color=RED, markersize=8)
    axes.plot(x, y, z, "o-", color="w", markevery=12, markeredgecolor="k", markersize=4, mew=0.5)

    extent = np.ptp(ground, axis=(1, 2))
    axes.set_zlim(low, low + 1.3 * relief)
    axes.set_box_aspect((*extent, 0.3 * extent.max()), zoom=1.15)
    behind = np.degrees(np.arctan2(y[0] - y[-1], x[0] - x[-1]))
    axes.view_init(elev=36, azim=behind + 55)
    axes.set_axis_off()
