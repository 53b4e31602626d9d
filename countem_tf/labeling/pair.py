"""What every labeler takes: one recording's peaks, paired with its score or counts."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from countem_tf.alignment.align import Alignment, align
from countem_tf.alignment.peaks import Peaks, find_peaks
from countem_tf.alignment.transposition import semitone_to_score
from countem_tf.alignment.verdicts import Verdict
from countem_tf.datasets.track import Track
from countem_tf.inference.activations import Activations
from countem_tf.labeling.histograms import Histograms, counts_to_histograms, notes_to_histograms
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.settings import LabelSettings
from countem_tf.models.contract import Transcriber
from countem_tf.notes import Notes
from countem_tf.scores.corrections import Corrections
from countem_tf.scores.score import Counts, Score


@dataclass(frozen=True, eq=False)
class Pair:
    """`aligned` says that the score's times are the recording's. `name` seeds histogram noise."""

    model: Transcriber
    peaks: Peaks
    score: Score | Counts
    name: str
    aligned: bool
    settings: LabelSettings
    #: What was added to the keys heard, where a singer has drifted from the score.
    drift_semitones: int = 0
    corrections: Corrections = field(default_factory=Corrections)
    #: If not, `score` is empty.
    has_score: bool = True

    @classmethod
    def of(
        cls,
        model: Transcriber,
        activations: Activations,
        score: Score | Counts | None,
        track: Track,
        settings: LabelSettings,
        corrections: Corrections | None = None,
    ) -> "Pair":
        """The score settles the semitone of a tuning that is near a quarter tone, or unsteady."""
        peaks = find_peaks(activations, settings.peak_radius_frames)
        corrections = corrections or Corrections()
        if score is None:
            empty = cls(model, peaks, Score(Notes.of()), track.name, True, settings)
            return replace(empty, corrections=corrections, has_score=False)
        may_move = settings.tuning_cents is None and (
            activations.has_steady_tuning or settings.checks
        )
        step = semitone_to_score(peaks, score.histogram()) if may_move else 0
        if step:
            peaks = find_peaks(activations.transposed(step), settings.peak_radius_frames)
        drift = 0 if activations.has_steady_tuning else step
        aligned = settings.trusts_times(track.aligned)
        return cls(model, peaks, score, track.name, aligned, settings, drift, corrections)

    @cached_property
    def alignment(self) -> Alignment:
        """Where the score's notes are expected in the recording. Counts have no alignment."""
        assert isinstance(self.score, Score)
        settings, notes = self.settings, self.score.notes
        # Counting needs one only to cut windows, or to find passages that one side lacks.
        counting_needs_it = not self.aligned and (settings.window_seconds or settings.check_scores)
        if settings.labeler != "matched" and not counting_needs_it:
            return Alignment.as_written(notes)
        if settings.check_scores:
            return self.free_alignment
        return align(self.peaks, notes, aligned=self.aligned, whole=True)

    @cached_property
    def free_alignment(self) -> Alignment:
        """One that may leave out passages of either side, whatever the settings."""
        assert isinstance(self.score, Score)
        return align(self.peaks, self.score.notes, aligned=self.aligned)

    @cached_property
    def histograms(self) -> Histograms:
        """The paper's h: how often each key is played in each window."""
        settings, activations = self.settings, self.peaks.activations
        if isinstance(self.score, Counts):
            exact = counts_to_histograms(self.score, activations)
        else:
            found = self.alignment
            # An aligned score's notes stay in their windows, so that passes share one h.
            onset_s = self.score.notes.onset_s if self.aligned else found.onset_s
            exact = notes_to_histograms(
                onset_s, found.notes.pitch, activations, settings.window_seconds, found.gaps_s
            )
        return exact.with_noise(settings.histogram_noise, seed=settings.seed, name=self.name)

    @cached_property
    def part_histograms(self) -> dict[str, Histograms]:
        """Each part's, in the same windows, if the score or the counts name parts."""
        whole, score = self.histograms, self.score
        if isinstance(score, Counts):
            return {name: replace(whole, counts=x.counts) for name, x in score.by_part().items()}
        found, activations = self.alignment, self.peaks.activations
        onset_s = score.notes.onset_s if self.aligned else found.onset_s
        window_s, parts = self.settings.window_seconds, found.notes.groups("part")
        return {
            name: notes_to_histograms(
                onset_s[own], found.notes.pitch[own], activations, window_s, found.gaps_s
            )
            for name, own in parts.items()
            if name
        }


@dataclass(frozen=True, eq=False)
class Labelled:
    """`pair` has the score as corrected. One that is left out has no `labels`."""

    pair: Pair
    verdict: Verdict
    labels: Labels | None
