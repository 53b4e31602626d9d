"""usage: countem label --data_dir=D [--model=M] [--output_dir=O] [--references=R]

Aligns each score to its recording, with no training. Writes NAME.mid in the recording's time,
NAME.png, and verdicts.csv, which says how well each score fits and what was corrected.
A bad pair is named and the rest are finished.
"""

import logging
from pathlib import Path
from typing import Any

from absl import flags

from countem_tf.atomic import atomic_path
from countem_tf.audio import check_audio
from countem_tf.cli.label_flags import define_label_flags, label_settings
from countem_tf.cli.startup import start_tensorflow
from countem_tf.datasets.folder import find_scores, match_names
from countem_tf.datasets.registry import DATASETS, SPLITS, load_tracks
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.inference.outputs import OutputFolder
from countem_tf.labeling.settings import LabelSettings
from countem_tf.labeling.verdicts import Verdict, write_verdicts
from countem_tf.models.storage import find_model, load_model
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes
from countem_tf.scores.write import write_midi

_TABLE_NAME = "verdicts"

_logger = logging.getLogger(__name__)


def define_flags(flag_values: flags.FlagValues) -> None:
    own: dict[str, Any] = {"flag_values": flag_values}
    flags.DEFINE_string(
        "model", None, "A .keras file or a run folder. Default: the bundled model.", **own
    )
    flags.DEFINE_string("data_dir", None, "The recordings and their scores.", **own)
    flags.DEFINE_enum("dataset", "folder", DATASETS, "How --data_dir is laid out.", **own)
    flags.DEFINE_enum("split", "all", SPLITS, "Which part of a published dataset.", **own)
    flags.DEFINE_string("output_dir", "labels", "Where the outputs go.", **own)
    flags.DEFINE_string(
        "references", None, "A folder of true notes, NAME.tsv or NAME.mid, to score against.", **own
    )
    flags.DEFINE_bool("picture", True, "Draw a piano roll, NAME.png.", **own)
    flags.DEFINE_bool(
        "overwrite",
        False,
        "Also replace outputs that were edited or made otherwise. Scores are never replaced.",
        **own,
    )
    flags.DEFINE_integer("seed", LabelSettings.seed, "Seeds --histogram_noise.", **own)
    define_label_flags(flag_values)


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if arguments or not flag_values.data_dir:
        raise InputError("label takes its recordings as a flag: countem label --data_dir=FOLDER")
    settings = label_settings(flag_values)
    find_model(flag_values.model)
    data_dir = Path(flag_values.data_dir).expanduser()
    tracks = load_tracks(flag_values.dataset, data_dir, flag_values.split)
    reference_paths = _find_references(flag_values.references, tracks)
    references = {name: read_notes(path) for name, path in reference_paths.items()}

    output_dir = Path(flag_values.output_dir).expanduser()
    names = {track.name: track.audio_path for track in tracks}
    inputs = [*(track.score_path for track in tracks), *reference_paths.values()]
    _refuse_inputs(output_dir, tracks, inputs)
    folder = OutputFolder(output_dir, names, overwrite=flag_values.overwrite)
    tables = OutputFolder(output_dir, {_TABLE_NAME: data_dir}, overwrite=flag_values.overwrite)
    tables.claim(data_dir, ".csv")

    suffixes = [".mid", *[".png"] * flag_values.picture]
    verdicts: dict[str, Verdict] = {}
    for track in tracks:
        try:
            check_audio(track.audio_path)
            for suffix in suffixes:
                folder.claim(track.audio_path, suffix)
        except InputError as error:
            verdicts[track.name] = _failed(error)
    ready = [track for track in tracks if track.name not in verdicts]
    if not ready:
        return 1
    labelled = _label(ready, flag_values.model, settings, folder, suffixes, verdicts)

    table = tables.claim(data_dir, ".csv")
    rows = {name: verdicts[name] for name in names}
    write_verdicts(table, rows, {name: len(notes) for name, notes in labelled.items()})
    tables.record(data_dir, table)
    _logger.info("%d of %d recordings were labelled. See %s.", len(labelled), len(tracks), table)
    if references:
        from countem_tf.evaluation.metrics import score_notes
        from countem_tf.evaluation.report import format_table

        estimates = {name: labelled.get(name, Notes.of()) for name in references}
        print(format_table({n: score_notes(references[n], estimates[n]) for n in references}))
    return int(not labelled or any(found.verdict == "error" for found in verdicts.values()))


def _label(
    tracks: list[Track],
    model_path: str | None,
    settings: LabelSettings,
    folder: OutputFolder,
    suffixes: list[str],
    verdicts: dict[str, Verdict],
) -> dict[str, Notes]:
    """Writes each track's outputs, adds its verdict to `verdicts`, and returns the labels."""
    start_tensorflow()
    from countem_tf.inference.files import predict_files
    from countem_tf.inference.picture import piano_roll_png
    from countem_tf.inference.predict import Predictor
    from countem_tf.training.relabel import check_pair, label_recording

    model = load_model(model_path)
    results = predict_files(Predictor(model), [track.audio_path for track in tracks])
    labelled = {}
    for number, (track, heard) in enumerate(zip(tracks, results, strict=True), start=1):
        try:
            if isinstance(heard, InputError):
                raise heard
            score = track.read_score()
            found = check_pair(heard, score, aligned=track.aligned, settings=settings)
            verdicts[track.name] = found
            if found.score is None:
                _logger.warning("%s is left out: %s.", track.score_path, found.detail)
                continue
            notes = label_recording(
                model, heard, found.score, name=track.name, aligned=track.aligned, settings=settings
            ).labels.notes
            for suffix in suffixes:
                path = folder.claim(track.audio_path, suffix)
                if suffix == ".mid":
                    write_midi(path, notes)
                else:
                    with atomic_path(path) as partial:
                        partial.write_bytes(piano_roll_png(notes, heard, title=track.name))
                folder.record(track.audio_path, path)
        except InputError as error:
            verdicts[track.name] = _failed(error)
            continue
        labelled[track.name] = notes
        summary = f"{len(notes)} of {found.used_notes} notes placed"
        _logger.info("[%d/%d] %s: %s", number, len(tracks), track.name, summary)
        if found.detail:
            _logger.warning("%s: %s: %s.", track.score_path, found.verdict, found.detail)
    return labelled


def _failed(error: InputError) -> Verdict:
    _logger.error("%s", error)
    return Verdict(None, "error", str(error))


def _find_references(folder: str | None, tracks: list[Track]) -> dict[str, Path]:
    if folder is None:
        return {}
    paths = find_scores(Path(folder).expanduser())
    matches = match_names([track.name for track in tracks], paths)
    if lacking := [name for name, found in matches.items() if len(found) != 1]:
        raise InputError(
            f"--references={folder} needs exactly one file for {lacking[0]}, such as "
            f"{lacking[0]}.tsv. Put it there, or leave the flag out."
        )
    return {name: paths[found[0]] for name, found in matches.items()}


def _refuse_inputs(output_dir: Path, tracks: list[Track], inputs: list[Path]) -> None:
    """Labels must neither replace a score nor, lying beside one, be taken for it next time."""
    taken = [*inputs, *(track.audio_path for track in tracks)]
    folders = {path.parent.resolve() for path in taken} | {path.resolve().parent for path in taken}
    for folder in sorted({output_dir, *((output_dir / track.name).parent for track in tracks)}):
        if folder.resolve() in folders:
            raise InputError(
                f"{folder}: holds recordings, scores or references, which labels must not replace "
                "or be mistaken for. Choose another --output_dir."
            )
