"""CountEM for a researcher's own network and labeler."""

import hashlib
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from countem_tf.api.models import ModelLike, PathLike
from countem_tf.audio.cache import CachedAudio, cache_audio, store_audio
from countem_tf.audio.given import to_recordings
from countem_tf.errors import InputError
from countem_tf.inference.activations import Activations
from countem_tf.inference.options import check_onset_threshold
from countem_tf.labeling.labels import Labels
from countem_tf.models.storage import architecture_of, find_model, load_model, model_digest
from countem_tf.notes import Notes
from countem_tf.system.runtime import require_tensorflow
from countem_tf.timing import SAMPLE_RATE_HZ
from countem_tf.training.settings import RunSettings
from countem_tf.training.start import opened
from countem_tf.training.workers import Workers

if TYPE_CHECKING:
    from countem_tf.em.state import Estimate
    from countem_tf.models.contract import Transcriber

#: A recording's name and activations, to its labels and their distance. Labels are `Notes`, or a
#: `[frames, 88]` array that is 1 at each onset.
Labeler = Callable[[str, Activations], tuple[Any, float]]


@dataclass(frozen=True, eq=False)
class PassResult:
    """A copy of the model after a pass, and the labels that it was trained on."""

    number: int
    model: "Transcriber"
    labels: dict[str, Notes]
    #: Summed over the recordings.
    distance: float


def pick_peaks(onset: ArrayLike, counts: ArrayLike, radius_frames: int = 1) -> np.ndarray:
    """The paper's Ψ: float32 `[frames, pitches]`, 1 at each pitch's `counts[pitch]` highest peaks.

    `onset` is `[frames, pitches]` probabilities. A peak is above zero and the highest frame within
    the radius. Of equals the earlier wins, and a pitch with too few peaks gives those that it has.
    """
    onset, counts = np.asarray(onset), np.asarray(counts)
    if onset.ndim != 2 or counts.shape != onset.shape[1:]:
        raise InputError(
            f"onset is {list(onset.shape)} and counts is {list(counts.shape)}. They must be "
            "[frames, pitches] and [pitches]."
        )
    if onset.dtype.kind not in "biuf" or not onset.min(initial=0) >= 0:
        raise InputError("onset must be probabilities, not logits, and hold no NaN.")
    if counts.dtype.kind not in "biuf" or not np.all((counts >= 0) & (counts == counts.round())):
        raise InputError("counts must be whole numbers, 0 or more.")
    if not isinstance(radius_frames, int | np.integer) or radius_frames < 0:
        raise InputError(f"radius_frames={radius_frames} must be a whole number, 0 or more.")
    require_tensorflow()
    from countem_tf.labeling.top_k import highest_peaks

    picked, (start, stop) = np.zeros(onset.shape, np.float32), np.array([[0], [len(onset)]])
    heights = onset.astype(np.result_type(onset, np.float32), copy=False)
    wanted = np.minimum(counts, np.int64(len(onset))).astype(np.int64)[np.newaxis]
    picked[highest_peaks(heights, start, stop, wanted, int(radius_frames))] = 1
    return picked


def from_keras(
    network: Any, hop_samples: int, *, context_seconds: float = 2.0, onset_threshold: float = 0.5
) -> "Transcriber":
    """A model from a network that maps 16 kHz `[batch, samples]` to `[batch, frames, 88]` logits.

    It shares the network's weights. A long recording is heard in chunks, with `context_seconds`
    more on each side.
    """
    require_tensorflow()
    import keras

    from countem_tf.models.checks import check_model
    from countem_tf.models.plain import PlainTranscriber

    if not isinstance(network, keras.Layer):
        raise InputError(f"the network is a {type(network).__name__}. Give a keras.Model.")
    if not isinstance(hop_samples, int | np.integer) or not 0 < hop_samples <= SAMPLE_RATE_HZ:
        raise InputError(f"hop_samples={hop_samples} is not valid. Give the samples in a frame.")
    check_onset_threshold(onset_threshold)
    model = PlainTranscriber(
        network=network,
        hop_samples=int(hop_samples),
        context_frames=max(1, round(context_seconds * SAMPLE_RATE_HZ / hop_samples)),
        onset_threshold=onset_threshold,
    )
    check_model(model)
    return model


def em_passes(
    model: ModelLike,
    recordings: Mapping[str, Any],
    labeler: Labeler,
    *,
    passes: int = 5,
    rate_hz: float | None = None,
    run_dir: PathLike | None = None,
    **training: Any,
) -> Iterator[PassResult]:
    """Algorithm 1: labels every recording, trains, yields, and repeats for as long as it is asked.

    `recordings` are by name: files, or samples at `rate_hz`. New labels replace a recording's old
    ones if their distance is lower. `training` takes `RunSettings`, such as `steps`, which the
    passes share. With a `run_dir`, the same call resumes. `model` is left as it is.
    """
    if not isinstance(recordings, Mapping) or {type(name) for name in recordings} != {str}:
        raise InputError("recordings must be a dict, from each one's name to its file or samples.")
    if not callable(labeler):
        raise InputError("labeler must be a function of a recording's name and its activations.")
    known = {field.name for field in fields(RunSettings)} - {"init", "run_dir"}
    if unknown := sorted(training.keys() - known):
        raise InputError(f"there is no setting {unknown[0]}. There are {', '.join(sorted(known))}.")
    sources = {name: to_recordings(audio, rate_hz, None)[0] for name, audio in recordings.items()}
    with ExitStack() as stack:
        path = run_dir or stack.enter_context(tempfile.TemporaryDirectory(prefix="countem-"))
        given = RunSettings(run_dir=Path(path), init=model, **training)  # type: ignore[arg-type]
        if not 1 <= passes <= given.steps:
            raise InputError(f"passes={passes} is not valid. Give 1 to steps={given.steps}.")
        folder, settings = stack.enter_context(opened(given, "em_passes"))
        init, workers = find_model(settings.init), Workers.from_environment()
        require_tensorflow(saves=True)
        from countem_tf.em.assembly import assemble
        from countem_tf.training.launch import launched
        from countem_tf.training.teacher import copy_model

        if workers.is_chief:
            stack.enter_context(folder.held())
        start = architecture_of(init), partial(load_model, init)
        cluster, trained = stack.enter_context(launched(settings, folder, workers, *start))
        audio = {name: _cached(source, settings.audio_dir) for name, source in sources.items()}
        if workers.is_chief:
            digests = {f"recording {name}": cached.key for name, cached in audio.items()}
            folder.tie_to_data({**digests, "--init": model_digest(init), "passes": str(passes)})
        em = assemble(trained, audio, partial(_label, labeler, trained), cluster, folder, settings)
        for number in em.passes(passes, settings.steps):
            em.loop.save()
            labels = {name: found.notes for name, found in em.state.labels.items()}
            yield PassResult(number, copy_model(trained), labels, em.state.passes[-1].distance)


def _cached(source: Path | np.ndarray, folder: Path) -> CachedAudio:
    if isinstance(source, Path):
        return cache_audio(source, folder)
    return store_audio(folder / f"{hashlib.sha256(source.tobytes()).hexdigest()[:32]}.pcm", source)


def _label(labeler: Labeler, model: "Transcriber", name: str, heard: Activations) -> "Estimate":
    from countem_tf.em.state import Estimate
    from countem_tf.inference.decode import notes_at

    found = labeler(name, heard)
    if not isinstance(found, tuple) or len(found) != 2 or np.shape(found[1]) != ():
        raise InputError(f"{name}: the labeler must return the labels, and one distance.")
    notes, distance = found
    if not isinstance(notes, Notes):
        onsets = np.asarray(notes)
        if onsets.shape != heard.onset.shape or not np.isin(onsets, (0, 1)).all():
            raise InputError(
                f"{name}: the labeler's labels are {list(onsets.shape)}. They must be Notes, or "
                f"{list(heard.onset.shape)} of 0 and 1, like the activations."
            )
        notes = notes_at(model, heard, *np.nonzero(onsets))
    if not np.isfinite(distance):
        raise InputError(f"{name}: the labeler's distance is {distance}. It must be finite.")
    labels = Labels(notes, tuning_semitones=heard.tuning_semitones, passages=heard.passages)
    return Estimate(labels, float(distance))
