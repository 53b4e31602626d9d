"""`report.html`: what a training run did, worst news first. Its size is bounded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from countem_tf.alignment.verdicts import Verdict
from countem_tf.audio.encode import samples_to_mp3
from countem_tf.evaluation.metrics import Metrics
from countem_tf.notes import Notes
from countem_tf.report.advice import advice, finding, severity
from countem_tf.report.markup import Markup, joined, table, tag, write_document
from countem_tf.report.player import Kind, Version, player
from countem_tf.timing import SAMPLE_RATE_HZ, seconds_to_clock

MOST_EXCERPTS, EXCERPT_S = 6, 45
_MOST_PAIRS, _MOST_LETTERS = 1000, 400
# An untrained model hears notes everywhere.
_MOST_NOTES = 10_000


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A part of a recording at 16 kHz, and the notes that the two models hear in it."""

    name: str
    start_s: float
    samples: np.ndarray
    tuning_semitones: float
    before: Notes
    after: Notes


@dataclass(frozen=True, eq=False)
class RunSummary:
    """Lists have an entry for the starting model and for each pass; `best` is handed back."""

    outcome: str
    is_held_out: bool
    excerpts: Sequence[Excerpt]
    verdicts: Mapping[str, Verdict]
    best: int
    agreements: Sequence[float]
    test_sets: Sequence[Mapping[str, Metrics]]
    #: For "before" and "after", the F on each.
    other_instruments: Mapping[str, Mapping[str, float]]
    #: What the user gave: "scores", "counts" or "scores and counts".
    kinds: str = "scores"


def write_run_report(path: Path, run: RunSummary) -> None:
    """The page is named after its folder."""
    write_document(
        path,
        f"Training run {path.resolve().parent.name}",
        tag("p", run.outcome.replace(" %", "\N{NO-BREAK SPACE}%"), class_="notice lead"),
        _excerpts(run),
        _pairs(run.verdicts, run.kinds),
        _passes(run),
        _other_instruments(run),
    )


def _excerpts(run: RunSummary) -> Markup:
    about = "These were trained on, so they flatter the model."
    if run.is_held_out:
        about = "These were held out: the model has not been trained on them."
    parts = [tag("h2", "Before and after"), tag("p", about, class_="muted")]
    for excerpt in run.excerpts:
        versions: dict[str, Version] = {
            name: ({Kind.PLAIN: notes.select(slice(_MOST_NOTES))}, None)
            for name, notes in {"After": excerpt.after, "Before": excerpt.before}.items()
        }
        mp3 = samples_to_mp3(excerpt.samples, SAMPLE_RATE_HZ)
        duration_s = len(excerpt.samples) / SAMPLE_RATE_HZ
        start = f", from {seconds_to_clock(excerpt.start_s)}" * (excerpt.start_s >= 1)
        parts += [
            tag("h3", excerpt.name, start),
            player(mp3, duration_s, versions, tuning_semitones=excerpt.tuning_semitones),
        ]
    return joined(parts)


def _pairs(verdicts: Mapping[str, Verdict], kinds: str) -> Markup:
    ordered = sorted(verdicts.items(), key=lambda row: (severity(row[1]), row[1].confidence or 0))
    rows = [
        [
            name[-_MOST_LETTERS:],
            found.verdict + ("" if found.confidence is None else f" ({found.confidence:.2f})"),
            f"{finding(found)[:_MOST_LETTERS]} {advice(found)}",
        ]
        for name, found in ordered[:_MOST_PAIRS]
    ]
    used = sum(found.score is not None for found in verdicts.values())
    about = f"{used:,} of {len(verdicts):,} recordings were used. The worst come first."
    about += f" These are {len(rows):,}; scores.csv has all." * (len(rows) < len(verdicts))
    header = ["Recording", "Verdict (confidence)", "What to do"]
    title = kinds.capitalize()
    return joined([tag("h2", title), tag("p", about), table(title, header, rows)])


def _passes(run: RunSummary) -> Markup | None:
    measure = "Agreement, held out" if run.is_held_out else "Agreement, trained on"
    columns = [(measure, run.agreements)] if run.agreements else []
    columns += [(f"F on {n}", [sets[n].f for sets in run.test_sets]) for n in run.test_sets[0]]
    if not columns:
        return None
    rows = [
        [f"{index or 'start'}{', handed back' * (index == run.best)}", *map(_percent, values)]
        for index, values in enumerate(zip(*(values for _, values in columns), strict=True))
    ]
    about = f"Agreement compares the {run.kinds} with notes that are transcribed without them."
    if "counts" in run.kinds:
        about += " Counts tell only how often each pitch is played, so mistakes can cancel."
    listed = table("Passes", ["Pass", *(title for title, _ in columns)], rows)
    return joined([tag("h2", "Pass by pass"), tag("p", about) if run.agreements else None, listed])


def _other_instruments(run: RunSummary) -> Markup | None:
    if not run.other_instruments:
        return None
    before, after = run.other_instruments["before"], run.other_instruments["after"]
    rows = [
        [name, _percent(before[name]), _percent(after[name]), f"{after[name] - before[name]:+.1f}"]
        for name in before
    ]
    about = "F on a few synthesised clips. It shows what the model has lost, and only roughly."
    listed = table("Other instruments", ["Instrument", "Before", "After", "Change"], rows)
    return joined([tag("h2", "Other instruments"), tag("p", about), listed])


def _percent(value: float) -> Markup:
    return joined([tag("meter", value=f"{value:.1f}", max=100, aria_hidden="true"), f"{value:.1f}"])
