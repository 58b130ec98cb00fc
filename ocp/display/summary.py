"""A solution in a few lines, for a terminal and for a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from textwrap import fill

import numpy as np

from discretize import Kind, Quantity
from ocp.results.estimates import standard_errors
from ocp.results.record import Record
from ocp.results.sampling import Sampler
from ocp.wording import aligned, amount, counted, plain
from solvers import Array, Status

Row = Sequence[str]

HEADER = ("name", "kind", "initial", "final", "least", "greatest", "unit")
MOST_ROWS = 14  # of the table, and of the phases and constants above it
MOST_ESTIMATES = 40
MOST_ENTRIES = 4  # of a vector that is shown entry by entry
ROUND_OFF = 1e-9  # of a quantity's size: less is shown as zero
WIDTH = 100


def as_text(sampler: Sampler) -> str:
    lines = [_title(sampler)]
    for line in _message(sampler.record):
        indent = "    " if line.startswith(" ") else "  "
        lines.append(fill(line, WIDTH, initial_indent="  ", subsequent_indent=indent))
    return "\n".join([*lines, *aligned(_facts(sampler)), "", *aligned(ranges(sampler))])


def as_html(sampler: Sampler) -> str:
    def cells(row: Row, tag: str) -> str:
        each = (f'<{tag} style="text-align: left">{escape(plain(cell))}</{tag}>' for cell in row)
        return f"<tr>{''.join(each)}</tr>"

    colour = "" if sampler.record.status.success else ' style="color: #c0272d"'
    message = escape("\n".join(_message(sampler.record)))
    header, *rows = ranges(sampler)
    # The classes keep Jupyter's MathJax from reading the dollar signs in names.
    return "".join(
        [
            '<div class="tex2jax_ignore mathjax_ignore">',
            f"<strong{colour}>{escape(_title(sampler))}</strong>",
            f'<p style="white-space: pre-wrap">{message}</p>' if message else "",
            f"<table>{''.join(cells(row, 'td') for row in _facts(sampler))}</table>",
            f"<table>{cells(header, 'th')}{''.join(cells(row, 'td') for row in rows)}</table>",
            "</div>",
        ]
    )


def _title(sampler: Sampler) -> str:
    title, status = sampler.record.name or "Solution", sampler.record.status
    if sampler.phase is not None:
        title += f", phase {sampler.tracks[sampler.phase].name}"
    return plain(f"{title}: {status}{'' if status.success else ' (not solved)'}")


def _message(record: Record) -> list[str]:
    return [] if record.status is Status.OPTIMAL else [*map(plain, record.message.split("\n"))]


def _facts(sampler: Sampler) -> list[Row]:
    def span(start: float, stop: float) -> str:
        if sampler.clock.origin is not None:
            return f"{sampler.clock.text(start)} to {sampler.clock.text(stop)}"
        return f"{amount(start, digits=7)} to {amount(stop, record.independent.unit, 7)}"

    record, tracks = sampler.record, list(sampler.tracks.values())
    count = sum(each.grid.intervals for each in tracks)
    mesh = f"{tracks[0].grid.scheme.name}, {counted(count, 'interval')}"
    mesh = f"discrete time, {counted(count, 'step')}" if record.discrete else mesh
    meshes = counted(len(record.history), "mesh", "meshes")
    seconds = sum(record.seconds.values())
    facts: list[Row] = [
        ("objective", amount(record.objective, digits=9)),
        *_bound(record),
        (record.independent.noun, span(sampler.t0, sampler.tf)),
        ("error", f"{record.error:.1e} ({mesh})"),
        *[("worst", record.worst)] * bool(record.worst),
        ("work", f"{counted(record.iterations, 'iteration')} on {meshes}, {seconds:.3f} s"),
    ]
    more: list[Row] = [
        (f"phase {each.name}", span(each.t0, each.tf)) for each in tracks if len(tracks) > 1
    ]
    errors, constants = standard_errors(record), sampler.constants().values()
    more += [(f"{q.kind} {q.name}", _constant(q, a)) for q, a in constants if q.name not in errors]
    if measured := sum(len(each.data) for each in record.measurements):
        note = "; estimates with standard errors" * bool(errors)
        more.append(("fit", counted(measured, "measurement") + note))
    estimates: list[Row] = [
        (f"variable {label}", _estimate(value, error, q.unit))
        for q, values in constants
        if q.name in errors
        for label, value, error in zip(q.labels, values, errors[q.name], strict=True)
    ]
    return facts + _shortened(more) + _shortened(estimates, MOST_ESTIMATES)


def _bound(record: Record) -> list[Row]:
    if record.bound is None or np.isnan(record.bound):
        return []
    text = f"{amount(record.bound, digits=9)}, with the integer controls relaxed"
    if record.status.success and record.bound:
        text += f"; the gap is {amount(100 * abs(record.objective / record.bound - 1), digits=2)}%"
    return [("bound", text)]


def _estimate(value: float, error: float, unit: str | None) -> str:
    if np.isinf(error):
        return f"{amount(value, unit, 7)} (not determined by the data)"
    return f"{amount(value, digits=7)} +/- {amount(error, unit, 3)}"


def _constant(quantity: Quantity, values: Array) -> str:
    shown = [amount(each, digits=7) for each in values[:MOST_ENTRIES]]
    text = ", ".join(shown + ["..."] * (values.size > MOST_ENTRIES))
    return f"{text if values.size == 1 else f'[{text}]'} {quantity.unit or ''}".rstrip()


def ranges(sampler: Sampler) -> list[Row]:
    """A row for each name, or for each entry of a short vector, over all its phases."""
    found: dict[tuple[Kind, str, int], tuple[Quantity, list[Array]]] = {}
    for track in sampler.tracks.values():
        for each in track.shown:
            _, parts = found.setdefault((each.kind, each.name, each.size), (each, []))
            parts.append(track.values[:, each.span])
    ordered = sorted(found.values(), key=lambda each: list(Kind).index(each[0].kind))
    apart = sum(each.size for each, _ in ordered if each.size <= MOST_ENTRIES) <= MOST_ROWS
    rows: list[Row] = []
    for quantity, parts in ordered:
        values, kind, unit = np.vstack(parts), str(quantity.kind), quantity.unit or ""
        if quantity.size == 1 or (apart and quantity.size <= MOST_ENTRIES):
            for label, column in zip(quantity.labels, values.T, strict=True):
                rows.append((label, kind, *_figures(column), unit))
        else:
            label = f"{quantity.name}[0:{quantity.size}]"
            rows.append((label, kind, "", "", *_figures(values.ravel())[2:], unit))
    width = len(HEADER) if any(row[-1] for row in rows) else -1
    return [row[:width] for row in (HEADER, *_shortened(rows))]


def _figures(values: Array) -> list[str]:
    figures = np.array([values[0], values[-1], values.min(), values.max()])
    figures[np.abs(figures) < ROUND_OFF * np.abs(figures).max()] = 0.0
    return [amount(each, digits=6) for each in figures]


def _shortened(rows: list[Row], most: int = MOST_ROWS) -> list[Row]:
    """Leave out the middle of a long table: the controls come last."""
    if len(rows) <= most:
        return rows
    last = most // 3
    gap = (f"({len(rows) - most + 1} more)", *[""] * (len(rows[0]) - 1))
    return [*rows[: most - last - 1], gap, *rows[-last:]]
