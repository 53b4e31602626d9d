"""What pre-training learns from: rendered clips, and real recordings that a model has labelled."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from countem_tf.audio import check_audio, find_audio
from countem_tf.audio.cache import cache_audio
from countem_tf.datasets.registry import DEFAULT_DATASET, load_tracks
from countem_tf.datasets.track import ScoreReader, Track
from countem_tf.errors import InputError
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.settings import LabelSettings
from countem_tf.models.storage import load_model
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score
from countem_tf.synthesis import piper
from countem_tf.synthesis.clip import Truth
from countem_tf.synthesis.collection import read_collection
from countem_tf.synthesis.corpus import CLIP_S, Recipe, record_again, render_corpus
from countem_tf.synthesis.scenes import SCENES
from countem_tf.synthesis.sources import sample_folders
from countem_tf.system.file_tree import file_digest
from countem_tf.timing import SAMPLE_RATE_HZ
from countem_tf.training.run_folder import RECIPE_DIGEST, RunFolder
from countem_tf.training.settings import PretrainSettings

if TYPE_CHECKING:
    from countem_tf.training.pipeline import LabelledAudio

_VALIDATION_SEED = 2**31  # past every --seed
_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class PretrainData:
    """Read and checked before any long work. `scores` are those of the real `tracks`."""

    settings: PretrainSettings
    recipe: Recipe
    tracks: list[Track]
    scores: list[Score | Counts]

    @classmethod
    def read(cls, settings: PretrainSettings, folder: RunFolder) -> "PretrainData":
        """A run finishes with the recordings that it began with."""
        tracks = []
        if settings.recordings_dir:
            tracks = load_tracks(DEFAULT_DATASET, settings.recordings_dir, "all")
            tracks = [track for track in tracks if not folder.is_new(track.name)]
        for track in tracks:
            check_audio(track.audio_path, settings.sound)
        scores = list(map(ScoreReader(tracks), tracks))
        return cls(settings, _recipe(settings), tracks, scores)

    def digests(self) -> dict[str, str]:
        """What identifies each input that shapes the result."""
        digests = {RECIPE_DIGEST: self.recipe.digest()}
        for track in self.tracks:
            digests[f"recording {track.name}"] = file_digest(track.audio_path)
            digests[f"score {track.name}"] = file_digest(track.score_path)
        return digests

    def validation(self) -> list["LabelledAudio"]:
        """Clips of the validation sources. Their songs have the same speakers as in training."""
        settings, sources = self.settings, tuple(self.settings.validation_sources)
        recipe = replace(
            self.recipe,
            sound_sources=sources,
            seed=_VALIDATION_SEED,
            collection=(),
            midi_share=0.0,
            held_out=(),
        )
        clips = render_corpus(recipe, settings.validation_hours, settings.audio_dir)
        return [(audio, _labels(truth)) for audio, truth in clips if len(truth.notes)]

    def training(self) -> tuple[list["LabelledAudio"], list[int]]:
        """What crops are drawn from, and the relative weight of each."""
        settings, real = self.settings, self._label_recordings() if self.tracks else []
        clips = render_corpus(self.recipe, settings.hours, settings.audio_dir)
        weights = [audio.num_samples for audio, _ in clips]
        if real:
            wanted = sum(weights) * settings.recordings_share / (1 - settings.recordings_share)
            real = self._in_other_rooms(real)
            scale = wanted / sum(audio.num_samples for audio, _ in real)
            weights += [round(scale * audio.num_samples) for audio, _ in real]
        return [(audio, _labels(truth)) for audio, truth in clips] + real, weights

    def _in_other_rooms(self, real: list["LabelledAudio"]) -> list["LabelledAudio"]:
        """The recordings, and as many altered takes of them as fill their share of `hours`."""
        settings, recorded = self.settings, sum(audio.num_samples for audio, _ in real)
        takes = settings.recordings_share * settings.hours * 3600 * SAMPLE_RATE_HZ / recorded
        folder = settings.audio_dir / self.recipe.key()
        return real + [
            (record_again(audio, take, folder), labels)
            for take in range(1, round(takes))
            for audio, labels in real
        ]

    def _label_recordings(self) -> list["LabelledAudio"]:
        """Always by the starting model, so that a resumed run gets the same labels."""
        from countem_tf.inference.predict import Predictor
        from countem_tf.labeling.labelers import check_and_label
        from countem_tf.labeling.pair import Pair

        model, labelled = load_model(self.settings.init), []
        folder, sound = self.settings.audio_dir, self.settings.sound
        audio = [cache_audio(track.audio_path, folder, sound=sound) for track in self.tracks]
        heard = tqdm(
            Predictor(model).each(audio), "labelling", len(audio), leave=False, disable=None
        )
        for track, score, samples, activations in zip(
            self.tracks, self.scores, audio, heard, strict=True
        ):
            found = check_and_label(Pair.of(model, activations, score, track, LabelSettings()))
            if not (labels := found.labels):
                _logger.warning("%s is left out: %s.", track.score_path, found.verdict.detail)
                continue
            # Its own velocities would only hold the model to its former errors.
            notes = replace(labels.notes, velocity=0 * labels.notes.velocity)
            labelled.append((samples, replace(labels, notes=notes)))
        if not labelled:
            raise InputError(
                f"--recordings_dir={self.settings.recordings_dir}: no score fits its recording. "
                "Check the pairs with countem label."
            )
        count = sum(len(labels.notes) for _, labels in labelled)
        _logger.info("the model labelled %d notes in %d recordings", count, len(labelled))
        return labelled


def _labels(truth: Truth) -> Labels:
    spans = [[0, CLIP_S, 0, 0], *([*press_s, 0, 127] for press_s in truth.presses_s)]
    return Labels(truth.notes, doubles=truth.by_part, pedal=Notes.from_rows(spans))


def _recipe(settings: PretrainSettings) -> Recipe:
    if unknown := [name for name in settings.scenes if name not in SCENES]:
        raise InputError(f"--scenes={unknown[0]} is not valid. Give some of {', '.join(SCENES)}.")
    trained_on, validated_on = (
        {folder.resolve() for folder in sample_folders(names)}
        for names in (settings.sound_sources, settings.validation_sources)
    )
    # One's own instrument may be all that there is, and then serves for both.
    held_out = tuple(sorted(validated_on)) if trained_on - validated_on else ()
    speech = tuple(file for name in settings.speech_sources for file in _speech_files(name))
    recipe = Recipe(
        tuple(settings.sound_sources),
        settings.seed,
        speech=speech,
        song_share=settings.song_share,
        held_out=held_out,
        scenes=tuple(settings.scenes),
    )
    if settings.midi_dir:
        collection = read_collection(settings.midi_dir)
        recipe = replace(recipe, collection=collection, midi_share=settings.midi_share)
    return recipe


def _speech_files(source: str) -> list[Path]:
    if piper.VOICE_NAME.fullmatch(source) and not Path(source).exists():
        return [piper.spoken_file(source)]
    files = list(find_audio([source]).values())
    for file in files:
        check_audio(file)
    return files
