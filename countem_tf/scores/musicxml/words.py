"""Directions in words, in Italian, English, German and French. All take `plain` text."""

import re
import unicodedata

from countem_tf.scores.musicxml.bars import Heading, Jump

_MOST_CHARACTERS = 300
_JUMP = r"(d\. ?[cs]\b|da ?capo|dal ?segno)"
_DA_CAPO = re.compile(
    r"\bd\. ?c\b|\bda ?capo\b|^d ?c( al\b|$)|\bvo[nm] (anfang|vorne?)\b"
    r"|\b(from|back to) the (beginning|start|top)\b|\b(au|du|depuis le) (debut|commencement)\b"
)
_DAL_SEGNO = re.compile(
    r"\bd\. ?s\b|\bdal ?segno\b|^d ?s( al\b|$)|\b(vom|ab dem|ab) zeichen\b"
    r"|\b(from|back to) the sign\b|(^|\brepr\w+ |\bretour\w* )(au|du|depuis le) signe\b"
)
# "Tacet on D.C." and "comme au debut" mention a jump or the start without ordering one.
_ABOUT_A_JUMP = re.compile(
    rf"\b(on|in|for|after|before|during|nel|al|beim|im|au|pour)( the)? {_JUMP}"
    r"|\b(tacet|only|time|nur|seulement|wie|comme|come|as|like|tempo d[ue]|mouvt|mouvement d[ue])\b"
)
_AL_FINE = re.compile(r"\b(fine?|ende?|schluss)\b")
_AL_SEGNO = re.compile(r"\b(al segno|to the sign|bis zum zeichen|jusqu.au signe)")
_NAMES_DANCE = re.compile(r"\b(m[ei]n(u\w*|\.)|scherzo|gavot|bourr|passepied)|^m\. ?d\.")
_REPEATS = r"( (le|la|les|the|any|die|all))? (r[ei]p|ritorn|wied|wdh)"
_WITHOUT_REPEATS = re.compile(rf"\b(senza|no|not|without|w/o|ohne|keine|sans|pas de){_REPEATS}")
_WITH_REPEATS = re.compile(rf"\b(con|col+[ae]?|with|take|mit|avec){_REPEATS}")
_TO_CODA = re.compile(r"(to( the)?|al+a?|zur|a la) ?(coda\b|𝄌|⊕)")

_NUMBER_WORDS = (
    "two due zwei deux",
    "three tre drei trois",
    "four quattro vier quatre",
    "five cinque funf cinq",
    "six sei sechs",
    "seven sette sieben sept",
    "eight otto acht huit",
)
_NUMBERS = {word: n for n, words in enumerate(_NUMBER_WORDS, 2) for word in words.split()}
_TIMES = re.compile(rf"(?<![\w.,])(\d\d?|{'|'.join(_NUMBERS)})[ -]?(times|volte|mal|fois)\b")
_TERSE_TIMES = re.compile(
    r"(?:^|\(|\b(?:play|repeat|rep\.) )(?:x ?(\d\d?)|(\d\d?) ?x)(?:\)|\.?$| (?:total|spielen|wied))"
)
_ABOUT_A_PASS = re.compile(r"\b(tacet|only|nur|solo|seulement|first|last|ersten|prime)\b|\d\. ")
_PASSES = {"first|prima|erste[ns]?|premiere": "1", "second[ae]?|zweite[ns]?|deuxieme": "2"}
_PASSES["third|terza|dritte[ns]?|troisieme"] = "3"
# Passes and nothing else must be named: "rit. 2nd time only" and "1. solo" are about other things.
_ON_PASSES = re.compile(
    r"(?=.*\b(times?|x|volta|mal|fois) )"
    r"((\d\d?|st|nd|rd|th|[dm]?a|e|e?re|eme|and|und|et|on|the|la|beim|das|play|times?|x|volta|mal"
    r"|fois|(?P<only>only|solo|soltanto|nur|seulement)|(?P<tacet>tacet|tace)) )+"
)
_OSSIA = re.compile(r"\b(ossia|oppure|facilit\w*|cues?|stichnoten?)\b")

_ORDINAL = r"([ivx]{1,5}|(no|nr)\.? ?\d\d?|\d\d?(?=\. ?[a-z]{4}))"
_NUMBERED = re.compile(rf"{_ORDINAL}(\.|:|$)|(no|nr)\.? ?\d|(movement|satz|mvt)\b|var(\.|iatio)")
_DANCES = r"m[ei]nuet\w*|scherzo"
_TRIO = re.compile(
    r"\W*(trio|alternativo|maggiore|minore|musette)\b"
    rf"|\W*({_DANCES}|gavot\w+|bourr\w+|passepied) (ii|2|2do|2nd|second\w*)\b"
)
_DANCE = re.compile(rf"({_ORDINAL}\W+)?(tempo di )?({_DANCES})\b")
_TEMPO = re.compile(
    r"\b(allegr|andant|adagi|larg[oh]|lent[o ]|grave|prest|vivac|moderat|maestos|langsam|lebhaft"
    r"|schnell|massig|finale|rond[oe]|prelud|fug[ae]|allemand|courant|corrente|saraband|gig[ua]"
    r"|gavot|bourr|passepied|sicilian|chaconn|polonais|aria\b)"
)


def plain(text: str) -> str:
    """In lower case, without accents or markup, with single spaces."""
    text = re.sub(r"<[^<>]*>", " ", text[:_MOST_CHARACTERS]).casefold().replace("\u00d7", "x")
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join("".join(letters).split())


def read_jump(words: str, sound: dict[str, str]) -> Jump | None:
    """The jump that playback data or, without that, the words order."""
    is_words = "dalsegno" not in sound and sound.get("dacapo") != "yes"
    if not is_words:
        segno = sound.get("dalsegno")
    elif _ABOUT_A_JUMP.search(words):
        return None
    elif _DAL_SEGNO.search(words):
        segno = ""
    elif _DA_CAPO.search(words):
        segno = None
    else:
        return None
    al_segno = segno is None and bool(_AL_SEGNO.search(words))
    al_fine, names_dance = bool(_AL_FINE.search(words)), bool(_NAMES_DANCE.search(words))
    return Jump(segno, "coda" in words, al_fine, al_segno, names_dance, is_words)


def takes_repeats(words: str) -> bool | None:
    """Whether repeats are taken after a jump; `None` if the words do not say."""
    return False if _WITHOUT_REPEATS.search(words) else bool(_WITH_REPEATS.search(words)) or None


def read_times(words: str) -> tuple[int, bool]:
    """How often a section is played, or 0; and whether that is said as tersely as `x4`."""
    if _ABOUT_A_PASS.search(words):
        return 0, False
    if match := _TIMES.search(words):
        return _NUMBERS.get(match[1]) or int(match[1]), False
    if match := _TERSE_TIMES.search(words):
        return int(match[1] or match[2]), match[0] == words and len(words) < 5
    return 3 * (words == "thrice"), False


def read_passes(words: str) -> frozenset[int] | None:
    """The passes that "2nd time only" or "tacet 1st time" leaves a part; empty for all."""
    for pattern, number in _PASSES.items():
        words = re.sub(rf"\b({pattern})\b", number, words)
    tokens = re.findall(r"\d+|[a-z]+", words)
    match = _ON_PASSES.fullmatch(" ".join([*tokens, ""]))
    passes = frozenset(int(token) for token in tokens if token.isdecimal())
    if match and match["tacet"] and passes:
        return frozenset(range(1, 100)) - passes
    if match and passes and (match["only"] or {"play", "time"} <= set(tokens)):
        return passes
    return frozenset() if re.fullmatch(r"\W*(play|(play )?(both|all) times)\W*", words) else None


def is_ossia(words: str) -> bool:
    return bool(_OSSIA.search(words))


def read_heading(words: str) -> Heading:
    """What kind of title the words could be."""
    if _TRIO.match(words):
        return Heading.TRIO
    kinds = {Heading.NUMBER: _NUMBERED.match, Heading.DANCE: _DANCE.match}
    kinds[Heading.TEMPO] = _TEMPO.search
    return Heading(sum(kind.value for kind, finds in kinds.items() if finds(words)))


def is_to_coda(words: str) -> bool:
    return bool(_TO_CODA.match(words))


def is_coda(words: str) -> bool:
    return bool(re.fullmatch(r"\W*coda\W*|𝄌", words))


def is_fine(words: str) -> bool:
    return bool(re.fullmatch(r"\W*(fine?|ende?|schluss)\W*", words))
