"""Files that are brought into the folder. None ever takes the place of another."""

import filecmp
import itertools
import os
import re
import shutil
from pathlib import Path

from countem_tf.api.workspace.folder import Workspace, as_input_error
from countem_tf.audio import audio_among, check_audio
from countem_tf.errors import InputError
from countem_tf.scores.corrections import CORRECTIONS_SUFFIX
from countem_tf.scores.read import read_score, score_stem
from countem_tf.system.file_tree import RUN_MARKER, composed, folded

MAX_UPLOAD_BYTES = 2_000_000_000
# Room for the suffix of its corrections, within the 255 bytes that a name may have.
_MOST_STEM_BYTES, _MOST_SUFFIX_LETTERS = 150, 16
_SPARE_BYTES = 200_000_000
# What some system refuses in a name, or takes for a path or a device.
_UNSAFE = re.compile(r'[<>:"|?*]')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)


def safe_name(name: str) -> str:
    """A visible file's name that every system takes, with no folder in it."""
    name = _UNSAFE.sub("_", re.split(r"[/\\]", composed(name))[-1])
    name = "".join(letter if letter.isprintable() else " " for letter in name).strip(" .")
    stem = score_stem(name) or Path(name).stem
    if len(suffix := name[len(stem) :]) > _MOST_SUFFIX_LETTERS:
        stem, suffix = name, ""
    stem = stem.encode()[:_MOST_STEM_BYTES].decode(errors="ignore").strip(" .") or "recording"
    return "_" * bool(_DEVICE.match(stem) or folded(stem + suffix) == RUN_MARKER) + stem + suffix


def check_room(workspace: Workspace, name: str, num_bytes: int) -> None:
    """Refuses an upload before any of it is written."""
    if num_bytes > MAX_UPLOAD_BYTES:
        raise InputError(
            f"{name}: is over the limit of {MAX_UPLOAD_BYTES / 1e9:g} GB. Copy it into the folder "
            "yourself."
        )
    if num_bytes + _SPARE_BYTES > shutil.disk_usage(workspace.root).free:
        raise InputError(f"{name}: would fill the disk. Free some space.")


def check_upload(upload: Path) -> bool:
    """Whether it is a score. What is neither that nor a recording is refused."""
    try:
        if score_stem(upload):
            read_score(upload, with_unfoldings=False)
            return True
        if not audio_among([upload]):
            raise InputError(
                f"{upload}: is neither a recording nor a score. Give audio, a video, MIDI or "
                "MusicXML."
            )
        check_audio(upload)
    except InputError as error:
        raise InputError(str(error).replace(f"{upload.parent}{os.sep}", "")) from error
    return False


def take_in(workspace: Workspace, upload: Path, *, is_score: bool) -> Path:
    """Moves a recording or a score, which has its `safe_name`, to the top of the folder.

    A recording whose name is taken gets a number. A file that is there already stays as it is.
    """
    with as_input_error(target := workspace.root / upload.name, "written"):
        if target.is_file() and not target.is_symlink() and filecmp.cmp(upload, target, False):
            return target
        present = list(workspace.root.iterdir())
        if not is_score:
            target = target.with_stem(_free_stem(upload, present))
        elif folded(target.name) in {folded(path.name) for path in present}:
            raise InputError(
                f"{upload.name}: the folder has another score of that name, which is never "
                "replaced. Move that one away first."
            )
        with upload.open("rb+") as stream:
            os.fsync(stream.fileno())
        # Unlike a rename, this fails if the name has been taken meanwhile.
        target.touch(exist_ok=False)
        return upload.replace(target)


def _free_stem(upload: Path, present: list[Path]) -> str:
    """One that no recording has, and no corrections that were made for another."""
    names = {folded(path.name) for path in present}
    links = [path for path in present if path.is_symlink()]
    others = links + audio_among(set(present) - set(links), names_unused=False)
    stems = {folded(path.stem) for path in others}
    numbered = (f"{upload.stem} ({number})" for number in itertools.count(2))
    return next(
        stem
        for stem in itertools.chain([upload.stem], numbered)
        if folded(stem) not in stems
        and not names & {folded(stem + suffix) for suffix in (upload.suffix, CORRECTIONS_SUFFIX)}
    )
