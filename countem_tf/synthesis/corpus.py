"""A corpus of rendered clips on disk. Each clip depends on its number and the recipe alone."""

import functools
import hashlib
import json
import logging
import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from countem_tf.audio.cache import CachedAudio, open_cached, store_audio
from countem_tf.audio.level import level_gain, level_rms
from countem_tf.notes import Notes
from countem_tf.synthesis import scenes, studio
from countem_tf.synthesis.clip import Truth, render
from countem_tf.synthesis.collection import Music, draw_excerpt
from countem_tf.synthesis.curves import pick
from countem_tf.synthesis.sources import ADDITIVE, Sources, sample_folders
from countem_tf.system.atomic import atomic_path
from countem_tf.system.cores import usable_cores
from countem_tf.system.file_tree import file_digest

CLIP_S = 12.0
_MOST_THREADS = 4
_RENDERER = Path(__file__).parent


@dataclass(frozen=True)
class Recipe:
    """`midi_share` of the clips are excerpts of `collection`. The others are composed."""

    sound_sources: tuple[str, ...]
    seed: int
    collection: tuple[Music, ...] = ()
    midi_share: float = 0.0
    #: Recordings of speech, and the share of the composed clips that are songs.
    speech: tuple[Path, ...] = ()
    song_share: float = 0.0
    #: Folders of samples that are not used, though they lie within a source.
    held_out: tuple[Path, ...] = ()
    #: Names of `scenes.SCENES` to draw evenly; with none, all are drawn by their shares.
    scenes: tuple[str, ...] = ()

    def digest(self) -> str:
        """Changes with the recipe and the content of its files, and not with the renderer."""
        folders = sample_folders(self.sound_sources).items()
        samples = [
            file for name, files in folders if name.resolve() not in self.held_out for file in files
        ]
        return _hash(
            self.sound_sources,
            self.seed,
            [music.digest for music in self.collection],
            self.midi_share,
            _fingerprints(self.speech),
            self.song_share,
            _fingerprints(samples),
            *self.scenes,
        )

    def key(self) -> str:
        """Names the clips' folder: it changes with the `digest`, and with this package's source."""
        return _hash(self.digest(), _fingerprints(sorted(_RENDERER.glob("*.py"))))


def render_corpus(recipe: Recipe, hours: float, folder: Path) -> list[tuple[CachedAudio, Truth]]:
    """The first `hours` of a recipe's clips, rendering on every core those that `folder` lacks."""
    folder = folder / recipe.key()
    paths = [folder / f"{i:06}.pcm" for i in range(max(1, round(hours * 3600 / CLIP_S)))]
    missing = [path for path in paths if not (path.exists() and path.with_suffix(".npz").exists())]
    if missing:
        # Each worker holds its own copy of the soundfonts.
        workers = min(usable_cores(), 8, 1 + len(missing) // 50)
        for _ in tqdm(
            _render(recipe, missing, workers), "rendering", len(missing), leave=False, disable=None
        ):
            pass
    return [(open_cached(path), _read_truth(path.with_suffix(".npz"))) for path in paths]


def record_again(audio: CachedAudio, take: int, folder: Path) -> CachedAudio:
    """A real recording as another room and microphone would give it. Its times and level stay."""
    if (path := folder / f"{audio.key}-{take}.pcm").exists():
        return open_cached(path)
    rng = np.random.default_rng([int(audio.key, 16), take])
    samples = studio.through_body(rng, audio.read(0, audio.num_samples))
    samples = studio.record_anywhere(rng, samples)
    return store_audio(path, samples * level_gain(level_rms(samples), audio.level_rms))


def _hash(*facts: object) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:12]


def _fingerprints(paths: Sequence[Path]) -> list[tuple[str, str]]:
    return [(path.name, file_digest(path)) for path in paths]


def _render(recipe: Recipe, paths: list[Path], workers: int) -> Iterator[None]:
    # Loaded here in any case, so that a bad source is an error, and is warned of once.
    sources = Sources(recipe.sound_sources, recipe.speech, recipe.held_out)
    if workers == 1:
        # Our own synthesis keeps no state, so threads can share it.
        threads = usable_cores() if set(recipe.sound_sources) == {ADDITIVE} else 1
        with ThreadPoolExecutor(min(threads, _MOST_THREADS)) as pool:
            yield from pool.map(functools.partial(_render_clip, recipe, sources), paths)
        return
    del sources
    # Forking beside TensorFlow is unsafe.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, _start_worker, (recipe,)) as processes:
        yield from processes.map(_render_in_worker, paths, chunksize=4)


_worker: list[tuple[Recipe, Sources]] = []


def _start_worker(recipe: Recipe) -> None:
    # Ctrl-C and warnings are the parent's to report.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable(logging.WARNING)
    _worker.append((recipe, Sources(recipe.sound_sources, recipe.speech, recipe.held_out)))


def _render_in_worker(path: Path) -> None:
    _render_clip(*_worker[0], path)


def _render_clip(recipe: Recipe, sources: Sources, path: Path) -> None:
    rng = np.random.default_rng([recipe.seed, int(path.stem)])
    if recipe.collection and rng.random() < recipe.midi_share:
        parts = draw_excerpt(rng, recipe.collection, CLIP_S)
    elif recipe.song_share and rng.random() < recipe.song_share:
        parts = scenes.compose(rng, CLIP_S, pick(rng, scenes.SONG_SCENES))
    else:
        parts = scenes.compose(rng, CLIP_S, pick(rng, recipe.scenes) if recipe.scenes else None)
    audio, truth = render(rng, parts, CLIP_S, sources)
    store_audio(path, audio)
    with atomic_path(path.with_suffix(".npz")) as partial:
        part = truth.by_part.column("part").astype(str)
        np.savez(partial, rows=truth.by_part.rows(), part=part, presses_s=truth.presses_s)


def _read_truth(path: Path) -> Truth:
    with np.load(path) as stored:
        return Truth(Notes.from_rows(stored["rows"], part=stored["part"]), stored["presses_s"])
