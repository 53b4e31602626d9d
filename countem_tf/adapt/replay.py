"""Rendered audio beside the user's, so that a model neither forgets nor learns by heart."""

from countem_tf.adapt.settings import TrainSettings
from countem_tf.labeling.labels import Labels
from countem_tf.synthesis.corpus import Recipe, render_corpus
from countem_tf.synthesis.sources import ADDITIVE
from countem_tf.timing import SAMPLE_RATE_HZ
from countem_tf.training.pipeline import LabelledAudio

_MOST_SHARE = 2 / 3
_MOST_RENDERED_S = 576


def replayed(num_samples: int, settings: TrainSettings) -> tuple[list[LabelledAudio], list[int]]:
    """The clips to draw from beside so much of the user's audio, and their weights in samples."""
    if not settings.replay_share:
        return [], []
    recorded_s = num_samples / SAMPLE_RATE_HZ
    lacking = 1 - recorded_s / max(settings.replay_below_seconds, recorded_s)
    share = max(settings.replay_share, min(_MOST_SHARE, lacking))
    drawn_s = share * settings.steps * settings.batch_size * settings.crop_seconds
    # Our own synthesis alone, since training must need no system package.
    recipe, hours = Recipe((ADDITIVE,), settings.seed), min(drawn_s, _MOST_RENDERED_S) / 3600
    clips = render_corpus(recipe, hours, settings.audio_dir)
    weight = round(num_samples * share / (1 - share) / len(clips))
    return [(audio, Labels(truth.notes)) for audio, truth in clips], [weight] * len(clips)
