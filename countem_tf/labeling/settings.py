"""How labels are made. Light to import, because the flags take their defaults from here."""

from dataclasses import dataclass

from countem_tf.audio.choice import parse_sound
from countem_tf.errors import InputError
from countem_tf.inference.options import SOUND_HELP, TUNING_HELP, check_tuning_cents
from countem_tf.scores.parts import PARTS_HELP, to_names
from countem_tf.system.options import option

LABELERS = ("matched", "counted", "top_k", "supervised", "corrected")
DISTANCES = ("peak_count", "posteriorgram")
SCORE_TIMES = ("auto", "aligned", "unaligned")
MAX_PEAK_RADIUS_FRAMES = 100


@dataclass(frozen=True)
class LabelSettings:
    """Each field is the flag of the same name; docs/labeling.md describes them."""

    labeler: str = option(
        "matched",
        "matched: each score note takes a peak near its aligned time (bare counts use counted). "
        "counted: attacks are shared out among the counted pitches; counts may be a little wrong. "
        "top_k: the paper's K highest peaks for each window and pitch. "
        "supervised: the notes of an aligned score as they are. "
        "corrected: the score is a transcription that you have corrected, in the recording's time.",
        choices=LABELERS,
    )
    window_seconds: float = option(
        30.0, "Length of the windows over which a score's notes are counted; 0 is the whole track."
    )
    peak_radius_frames: int = option(
        2, "A peak is the highest frame within this many frames on each side."
    )
    distance: str = option(
        "posteriorgram",
        "What is compared with the counts to decide whether new labels are better: the peaks over "
        "the model's threshold, or the summed posteriorgram as in the paper's Algorithm 1.",
        choices=DISTANCES,
    )
    score_times: str = option(
        "auto",
        "Whether the scores' times are the recordings', to within a second. auto: as the dataset "
        "says.",
        choices=SCORE_TIMES,
    )
    check_scores: bool = option(
        True,
        "Check each score against its recording: correct repeats, transpositions and excerpts, and "
        "leave out another piece.",
    )
    histogram_noise: float = option(
        0.0, "Multiply each count by noise from U[1-a, 1+a], for the paper's experiment with top_k."
    )
    seed: int = 0
    tuning_cents: float | None = option(None, TUNING_HELP)
    sound: str | None = option(None, SOUND_HELP)
    parts: tuple[str, ...] = option((), PARTS_HELP)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", to_names(self.parts))
        check_tuning_cents(self.tuning_cents)
        parse_sound(self.sound)
        for name, valid, remedy in (
            ("labeler", self.labeler in LABELERS, f"one of {', '.join(LABELERS)}"),
            ("distance", self.distance in DISTANCES, f"one of {', '.join(DISTANCES)}"),
            ("score_times", self.score_times in SCORE_TIMES, f"one of {', '.join(SCORE_TIMES)}"),
            ("window_seconds", self.window_seconds >= 0, "a length, or 0 for the whole track"),
            (
                "peak_radius_frames",
                1 <= self.peak_radius_frames <= MAX_PEAK_RADIUS_FRAMES,
                f"1 to {MAX_PEAK_RADIUS_FRAMES}",
            ),
            ("histogram_noise", 0 <= self.histogram_noise <= 1, "0 to 1, such as 0.1 for 10 %"),
        ):
            if not valid:
                raise InputError(f"--{name}={getattr(self, name)} is not valid. Give {remedy}.")
        if self.histogram_noise and self.labeler not in ("top_k", "counted"):
            raise InputError(
                f"--histogram_noise changes counts, which --labeler={self.labeler} does not use. "
                "Add --labeler=top_k or --labeler=counted."
            )

    @property
    def checks(self) -> bool:
        """Whether scores are checked against their recordings."""
        return self.check_scores and self.labeler != "supervised"

    def trusts_times(self, aligned: bool) -> bool:
        """Whether a score's times are taken for the recording's, given what its dataset says."""
        return aligned if self.score_times == "auto" else self.score_times == "aligned"
