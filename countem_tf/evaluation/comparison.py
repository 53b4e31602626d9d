"""Several runs in one table, with those that differ only by seed in one row."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from countem_tf.evaluation.tables import HEADINGS, NOT_MEASURED, align_columns
from countem_tf.system.file_tree import listed

HELD_OUT, AGREEMENT = "held-out", "agreement"
_NAMED_RUNS = 3
_NAME_WIDTH = 72

#: By test set and field of `Metrics`; or by `HELD_OUT` and `AGREEMENT`.
Figures = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Content:
    """A model or a set of recordings. It is told by its digest, wherever it lay."""

    digest: str
    label: str = field(compare=False)


@dataclass(frozen=True)
class RunRecord:
    """What a run folder says of itself."""

    path: Path
    seed: int
    #: All else that shapes the result: the command, the release, settings, and inputs as `Content`.
    conditions: dict[str, Any]
    #: How far it has come, if it is not finished. It then has no figures.
    unfinished: str = ""
    before: Figures = field(default_factory=dict)
    after: Figures = field(default_factory=dict)


@dataclass(frozen=True)
class Spread:
    """Over seeds. `std` is the sample's standard deviation, which one run does not have."""

    mean: float
    std: float | None

    def __str__(self) -> str:
        return f"{self.mean:.1f}" + ("" if self.std is None else f" ± {self.std:.1f}")


@dataclass(frozen=True)
class Row:
    """Runs that differ only by seed. `before` and `after` are keyed as `Figures`."""

    name: str
    #: Those in which the rows differ.
    settings: dict[str, Any]
    runs: list[Path]
    seeds: list[int]
    unfinished: str
    before: dict[str, dict[str, Spread]]
    after: dict[str, dict[str, Spread]]


@dataclass(frozen=True)
class Comparison:
    """It prints as the table that `compare` shows, with these `metrics` of each test set."""

    rows: list[Row]
    metrics: Sequence[str]

    def to_json(self) -> str:
        """`{"rows": [{FIELD: value}]}`, by `Row`'s fields, with every metric."""
        return json.dumps({"rows": [asdict(row) for row in self.rows]}, indent=2, default=str)

    def __str__(self) -> str:
        sets = dict.fromkeys(name for row in self.rows for name in row.after)
        columns = [
            (name, metric, when)
            for name in sorted(sets, key=lambda name: name == HELD_OUT)
            for metric in ([AGREEMENT] if name == HELD_OUT else self.metrics)
            for when in ("before", "after")
            if any(name in getattr(row, when) for row in self.rows)
        ]
        lines = [
            ["", "", *(f"{name} {HEADINGS.get(x, x)}" for name, x, _ in columns), ""],
            ["settings", "seeds", *(when for *_, when in columns), "runs"],
        ]
        names, usual = _short_names(self.rows)
        for row, name in zip(self.rows, names, strict=True):
            cells = [getattr(row, when).get(n, {}).get(x, NOT_MEASURED) for n, x, when in columns]
            runs = listed(row.runs, _NAMED_RUNS)
            if not row.after:
                runs += f" ({row.unfinished or 'had no test set and held nothing out'})"
            first, *more = _wrap(name)
            lines.append([first, str(len(row.seeds)), *map(str, cells), runs])
            lines += [[text, *[""] * (len(columns) + 2)] for text in more]
        table = filter(None, align_columns(lines, (0, len(columns) + 2)))
        return "\n".join([*table, *(["", *_wrap(f"usual: {usual}")] if usual else [])])


def pool_seeds(runs: Sequence[RunRecord]) -> list[Row]:
    """Rows in the order of their first runs.

    A seed counts once in a row, since a copy or a repeat of a run would narrow the spread.
    """
    groups: list[list[RunRecord]] = []
    for run in runs:
        for group in groups:
            if all(_differ_only_by_seed(run, other) for other in group):
                group.append(run)
                break
        else:
            groups.append([run])
    differences = _differences([group[0].conditions for group in groups])
    return [
        Row(
            _spell(settings) or group[0].conditions["command"],
            settings,
            [run.path for run in group],
            [run.seed for run in group],
            group[0].unfinished,
            _spreads([run.before for run in group]),
            _spreads([run.after for run in group]),
        )
        for group, settings in zip(groups, differences, strict=True)
    ]


def _differ_only_by_seed(one: RunRecord, other: RunRecord) -> bool:
    is_alike = one.conditions == other.conditions and one.unfinished == other.unfinished
    return is_alike and one.seed != other.seed


def _differences(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Of each row, the conditions that some other row has with another value."""
    differences: list[dict[str, Any]] = [{} for _ in rows]
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row[name] for row in rows if name in row]
        for row, own in zip(rows, differences, strict=True):
            if name in row and any(value != row[name] for value in values):
                own[name] = _label(row[name], values)
    return differences


def _label(value: Any, among: list[Any]) -> Any:
    """One content has one label, with some of its digest if another content has that label too."""
    if not isinstance(value, Content):
        return value
    label = among[among.index(value)].label
    is_unclear = not label or any(other != value and other.label == label for other in among)
    return f"{label}#{value.digest[:6]}" if is_unclear else label


def _spell(settings: Mapping[str, Any]) -> str:
    texts = {name: f"{x:.10g}" if isinstance(x, float) else x for name, x in settings.items()}
    return " ".join(f"{name}={text}" for name, text in texts.items())


def _short_names(rows: Sequence[Row]) -> tuple[list[str], str]:
    """The rows' names; if those are long, without the settings of most rows, which come second."""
    if all(len(row.name) <= _NAME_WIDTH for row in rows):
        return [row.name for row in rows], ""
    given = [setting for row in rows for setting in row.settings.items()]
    usual = [setting for setting in given if given.count(setting) > len(rows) / 2]
    own = [{n: x for n, x in row.settings.items() if (n, x) not in usual} for row in rows]
    return [_spell(settings) or "usual" for settings in own], _spell(dict(usual))


def _wrap(text: str) -> list[str]:
    return textwrap.wrap(
        text, _NAME_WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _spreads(runs: Sequence[Figures]) -> dict[str, dict[str, Spread]]:
    """Of the figures that every run has, so that each is over all of the row's seeds."""
    spreads: dict[str, dict[str, Spread]] = {}
    for name, figures in runs[0].items():
        for metric in figures:
            if all(metric in run.get(name, {}) for run in runs):
                values = [run[name][metric] for run in runs]
                std = stdev(values) if len(values) > 1 else None
                spreads.setdefault(name, {})[metric] = Spread(fmean(values), std)
    return spreads
