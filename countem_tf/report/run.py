"""`report.html`: what a training run did, worst news first."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import numpy as np

from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.audio.encode import samples_to_mp3
from countem_tf.evaluation.metrics import Metrics
from countem_tf.notes import Notes
from countem_tf.report.advice import explain
from countem_tf.report.player import player_data, version
from countem_tf.report.templates import write_page
from countem_tf.timing import SAMPLE_RATE_HZ

# These limits keep the page under 20 MB.
MOST_EXCERPTS, EXCERPT_S = 6, 45
_MOST_PAIRS, _MOST_LETTERS = 1000, 400
# In one excerpt. Only an untrained model hears so many.
_MOST_NOTES = 5_000


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A part of a recording at 16 kHz, and the notes that the two models hear in it."""

    name: str
    start_s: float
    samples: np.ndarray
    tunings: list[list[float]]
    before: Notes
    after: Notes
    labels: Notes = field(default_factory=Notes.of)


@dataclass(frozen=True, eq=False)
class RunSummary:
    """What the report shows. Passes are numbered from 1, and 0 is the starting model."""

    outcome: str
    is_held_out: bool
    excerpts: Sequence[Excerpt]
    verdicts: Mapping[str, Verdict]
    #: The pass whose model is handed back.
    best: int
    #: By pass, in percent. Empty if agreement was not measured.
    agreements: Sequence[float | None]
    #: By pass, and then by the test set's name.
    test_sets: Sequence[Mapping[str, Metrics]]
    #: Each instrument's F, under the keys "before" and "after". Empty if it was not measured.
    other_instruments: Mapping[str, Mapping[str, float]]
    #: What the user gave: "scores", "counts" or "scores and counts".
    kinds: str = "scores"
    #: What the model that is handed back makes of the pairs that `verdicts` leaves in doubt.
    last_verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    #: Of pairs that are still unsure, so that their labels can be heard.
    unsure: Sequence[Excerpt] = ()


def write_run_report(path: Path, run: RunSummary) -> None:
    """The page takes its title from the folder that it is written to."""
    verdicts = {**run.verdicts, **run.last_verdicts}
    pairs = [(name, explain(verdict, run.verdicts[name])) for name, verdict in verdicts.items()]
    pairs.sort(key=lambda pair: (pair[1].rank, pair[1].confidence or 0))
    measures = _measures(run)
    write_page(
        path,
        "run.html",
        title=f"Training report: {path.resolve().parent.name}",
        run=run,
        excerpts=[(x, _player_data(x, After=x.after, Before=x.before)) for x in run.excerpts],
        unsure=[(x, _player_data(x, Labels=x.labels, Heard=x.after)) for x in run.unsure],
        label_links={
            name: quote(os.fsencode(f"labels/{name}.mid"))
            for name, verdict in verdicts.items()
            if verdict.worst == Finding.UNSURE and run.verdicts[name].score is not None
        },
        pairs=pairs[:_MOST_PAIRS],
        most_letters=_MOST_LETTERS,
        num_used=sum(verdict.score is not None for verdict in run.verdicts.values()),
        measures=list(measures),
        passes=list(zip(*measures.values(), strict=True)),
    )


def _measures(run: RunSummary) -> dict[str, Sequence[float | None]]:
    """The columns of the table of passes, by heading."""
    columns = {"Agreement, held out": run.agreements} if run.agreements else {}
    return columns | {f"F on {n}": [sets[n].f for sets in run.test_sets] for n in run.test_sets[0]}


def _player_data(excerpt: Excerpt, **by_name: Notes) -> dict[str, object]:
    versions = [version(name, notes.select(slice(_MOST_NOTES))) for name, notes in by_name.items()]
    mp3 = samples_to_mp3(excerpt.samples, SAMPLE_RATE_HZ)
    duration_s = len(excerpt.samples) / SAMPLE_RATE_HZ
    return player_data(mp3, duration_s, excerpt.tunings, versions)
