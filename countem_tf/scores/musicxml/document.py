"""A MusicXML file, plain or compressed, as an element tree that is ordered by part."""

import io
import re
import zipfile
import zlib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from countem_tf.errors import InputError
from countem_tf.scores import musescore
from countem_tf.scores.limits import MAX_TEXT_BYTES, read_bytes, read_member
from countem_tf.scores.text import bytes_to_text

_CONTAINER = "META-INF/container.xml"
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
# The last two are for an encoding that the parser lacks.
_NOT_XML = (ElementTree.ParseError, expat.ExpatError, LookupError, ValueError)


class _EndOfProlog(Exception):
    pass


class Part(NamedTuple):
    """A part's `<score-part>`, which may be empty, and its `<measure>` elements."""

    entry: Element
    measures: list[Element]


def read_parts(path: Path) -> list[Part]:
    """The parts of a MusicXML file, or of one that MuseScore can convert."""
    is_foreign = path.suffix.lower() in musescore.SUFFIXES
    data = musescore.to_musicxml(path) if is_foreign else read_bytes(path, MAX_TEXT_BYTES)
    root = _parse(path, _unzip(path, data) if data.startswith(b"PK") else data)
    entries = defaultdict[str | None, Element](lambda: Element("score-part"))
    entries.update((entry.get("id"), entry) for entry in root.iterfind("part-list/score-part"))
    if root.tag == "score-partwise":
        return [Part(entries[p.get("id")], p.findall("measure")) for p in root.findall("part")]
    if root.tag != "score-timewise":
        raise InputError(
            f"{path}: is XML but no MusicXML score (its root is <{root.tag[:40]}>). "
            "Export it as MusicXML."
        )
    parts: dict[str | None, list[Element]] = {}
    for index, measure in enumerate(root.findall("measure")):
        for part in measure.findall("part"):
            measures = parts.setdefault(part.get("id"), [])
            measures += [Element("measure")] * (index - len(measures))
            part.attrib = measure.attrib
            measures.append(part)
    return [Part(entries[name], measures) for name, measures in parts.items()]


def _unzip(path: Path, data: bytes) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return read_member(path, archive, _find_score(path, archive))
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path}: the archive is cut short, damaged or encrypted. Download or export it again."
        ) from error


def _find_score(path: Path, archive: zipfile.ZipFile) -> str:
    names = archive.namelist()
    if _CONTAINER in names:
        rootfile = _parse(path, read_member(path, archive, _CONTAINER)).find(".//rootfile")
        if rootfile is not None and rootfile.get("full-path") in names:
            return rootfile.attrib["full-path"]
    scores = [
        name
        for name in names
        if name.lower().endswith((".xml", ".musicxml"))
        and not name.startswith(("META-INF", "__MACOSX", "."))
    ]
    if len(scores) != 1:
        raise InputError(
            f"{path}: the archive holds {len(scores)} MusicXML files and names none as its score. "
            "Export it again."
        )
    return scores[0]


def _parse(path: Path, data: bytes) -> Element:
    try:
        root = _to_tree(path, data)
    except _NOT_XML:
        # Some programs write ill-formed XML that notation programs accept: a false declaration, a
        # blank line before it, or control characters in lyrics.
        try:
            root = _to_tree(path, _CONTROL_CHARACTERS.sub("", bytes_to_text(data)).lstrip())
        except _NOT_XML as error:
            raise InputError(
                f"{path}: is cut short or not XML ({error}). Download or export it again."
            ) from error
    if root.tag.startswith("{"):
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
    return root


def _to_tree(path: Path, document: bytes | str) -> Element:
    """Refuses entities and attribute defaults, which can be declared only before the root."""

    def refuse(*_: object) -> None:
        raise InputError(
            f"{path}: declares XML entities or attributes of its own, which are never resolved. "
            "Export it again from a notation program."
        )

    def stop(*_: object) -> None:
        raise _EndOfProlog

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    parser.StartElementHandler = stop
    with suppress(_EndOfProlog):
        parser.Parse(document, True)
    return ElementTree.fromstring(document)
