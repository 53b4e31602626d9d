"""One E-step over a folder, with no training."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from countem_tf.alignment.verdicts import Finding, Verdict, write_verdicts
from countem_tf.api.models import ModelLike, PathLike, to_model, to_path
from countem_tf.datasets.folder import find_references
from countem_tf.datasets.registry import DEFAULT_DATASET, load_tracks
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.labeling.given import GivenReader
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.settings import LabelSettings
from countem_tf.notation.beats import BEATS_SUFFIX, Beats
from countem_tf.notes import Notes
from countem_tf.report.outputs import OutputFolder
from countem_tf.scores.parts import to_names
from countem_tf.scores.read import read_notes, report_ornaments, with_beats

if TYPE_CHECKING:
    from countem_tf.evaluation.tables import Report
    from countem_tf.labeling.pair import Labelled

_logger = logging.getLogger(__name__)


@dataclass
class LabelResult:
    """Both by recording name. One that failed, or whose score does not fit, has no `notes`."""

    notes: dict[str, Notes] = field(default_factory=dict)
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    #: The labels against `references`, if those were given.
    report: "Report | None" = None
    #: By recording name, if `beats` were asked for.
    beats: dict[str, Beats] = field(default_factory=dict)


def label(
    data_dir: PathLike,
    output_dir: PathLike = "labels",
    *,
    model: ModelLike = None,
    dataset: str = DEFAULT_DATASET,
    split: str = "all",
    parts: str | Iterable[str] = (),
    separate: bool = False,
    references: PathLike | None = None,
    picture: bool = True,
    page: bool = False,
    beats: bool = False,
    overwrite: bool = False,
    settings: LabelSettings | None = None,
) -> LabelResult:
    """Aligns each score to its recording, and writes `NAME.mid`, `NAME.png` and `verdicts.csv`.

    With `page`, `NAME.html` shows where the two differ. With `parts`, only those are read, and
    with `separate` each has a track. A bad pair gets the verdict `error`; the rest are finished.
    With `beats`, `NAME.beats` and the tempo map of `NAME.mid` have the score's bars.
    """
    data_dir, output_dir = to_path(data_dir, "data_dir"), to_path(output_dir, "output_dir")
    tracks = load_tracks(dataset, data_dir, split)
    paths = {} if references is None else find_references(tracks, Path(references), "--references")
    true = {name: read_notes(path) for name, path in paths.items()}
    _refuse_inputs(output_dir, tracks, list(paths.values()))
    names = {track.name: track.audio_path for track in tracks}
    suffixes = [".mid", *[".png"] * picture, *[".html"] * page, *[BEATS_SUFFIX] * beats]
    settings = settings or LabelSettings()
    settings = replace(settings, parts=to_names(parts) or settings.parts)
    folder = OutputFolder(output_dir, names, suffixes, overwrite=overwrite, sound=settings.sound)
    tables = OutputFolder(output_dir, {"verdicts": data_dir}, [".csv"], overwrite=overwrite)
    tables.claim(data_dir, ".csv")

    refused = folder.refusals()
    result = LabelResult({}, {name: _failed(error) for name, error in refused.items()})
    if len(refused) == len(tracks):
        return result
    ready = [track for track in tracks if track.name not in refused]
    _label_tracks(ready, model, settings, folder, result, separate)
    result.verdicts = {name: result.verdicts[name] for name in names}
    used = [verdict.score for verdict in result.verdicts.values() if verdict.score]
    report_ornaments(used, are_labelled=settings.labeler == "matched")
    table = tables.claim(data_dir, ".csv")
    write_verdicts(table, result.verdicts, {name: len(n) for name, n in result.notes.items()})
    tables.record(data_dir, table)
    _logger.info("%d of %d recordings were labelled. See %s.", len(result.notes), len(names), table)
    if true:
        from countem_tf.evaluation.tracks import report_on

        result.report = report_on((n, result.notes.get(n, Notes.of()), true[n]) for n in true)
    return result


def _label_tracks(
    tracks: list[Track],
    model: ModelLike,
    settings: LabelSettings,
    folder: OutputFolder,
    result: LabelResult,
    separate: bool,
) -> None:
    loaded = to_model(model)
    from countem_tf.inference.files import predict_files
    from countem_tf.inference.predict import shared_predictor
    from countem_tf.labeling.labelers import check_and_label
    from countem_tf.labeling.pair import Pair
    from countem_tf.report.files import write_outputs

    read_given = GivenReader(tracks, settings.labeler, settings.parts)
    wants_beats = BEATS_SUFFIX in folder.suffixes
    predictor = shared_predictor(loaded, settings.tuning_cents, separate and bool(loaded.parts))
    predictions = predict_files(predictor, [track.audio_path for track in tracks], settings.sound)
    for number, (track, activations) in enumerate(zip(tracks, predictions, strict=True), start=1):
        try:
            if isinstance(activations, InputError):
                raise activations
            score, corrections = read_given(track)
            score = with_beats(score, track.score_path) if score and wants_beats else score
            found = check_and_label(
                Pair.of(loaded, activations, score, track, settings, corrections)
            )
            result.verdicts[track.name] = verdict = found.verdict
            labels, heard = found.labels or Labels(Notes.of()), found.pair.peaks.activations
            notes = labels.by_part if separate else labels.notes
            checked = (found.pair, verdict) if found.pair.has_score else None
            beats = _beats(found, track) if wants_beats else None
            if not checked and not found.labels:
                raise InputError(f"{track.score_path}: {verdict.detail}. Check the two files.")
            write_outputs(
                folder,
                track.audio_path,
                notes,
                heard,
                track.name,
                checked,
                beats,
                separate=separate,
            )
        except InputError as error:
            result.verdicts[track.name] = _failed(error)
            continue
        if verdict.score is None:
            _logger.warning("%s is left out: %s.", track.score_path, verdict.detail)
            continue
        result.notes[track.name] = notes
        if beats:
            result.beats[track.name] = beats
        summary = f"{len(labels.notes)} of {verdict.used_notes} notes placed"
        if len(labels.notes) > verdict.used_notes:
            summary = f"{len(labels.notes)} notes placed, for {verdict.used_notes} written"
        _logger.info("[%d/%d] %s: %s", number, len(tracks), track.name, summary)
        if verdict.detail:
            _logger.warning("%s: %s: %s.", track.score_path, verdict.verdict, verdict.detail)


def _beats(found: "Labelled", track: Track) -> Beats | None:
    """The score's, or for one with no bars those that its notes suggest."""
    from countem_tf.labeling.beats import labelled_beats
    from countem_tf.notation.tracking import find_beats

    if (beats := labelled_beats(found)) or not found.labels:
        return beats
    beats = find_beats(found.labels.all_notes)
    outcome = "the beats are estimated" if beats else "the notes have no pulse: there are no beats"
    remedy = "For exact ones, give MusicXML, or MIDI that is on its grid"
    _logger.warning("%s: has no bars, so %s. %s.", track.score_path, outcome, remedy)
    return beats


def _failed(error: InputError) -> Verdict:
    _logger.error("%s", error)
    return Verdict(None, {Finding.ERROR: str(error)})


def _refuse_inputs(output_dir: Path, tracks: list[Track], references: list[Path]) -> None:
    """Labels must neither replace a score nor, lying beside one, be taken for it next time."""
    taken = references + [path for track in tracks for path in (track.audio_path, track.score_path)]
    folders = {path.parent.resolve() for path in taken} | {path.resolve().parent for path in taken}
    for folder in sorted({output_dir, *((output_dir / track.name).parent for track in tracks)}):
        if folder.resolve() in folders:
            raise InputError(
                f"{folder}: holds recordings, scores or references, which labels must not replace "
                "or be mistaken for. Choose another --output_dir."
            )
