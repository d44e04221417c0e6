"""What the free text of an annotation says about seizures, and the seizures that such marks add up to."""

import math
import re
from dataclasses import dataclass
from enum import IntEnum

from eegflow.core.recording import Seizure
from eegflow.corpora.seizures import TUSZ_TYPES, between, known_type


class Meaning(IntEnum):
    """In the order in which marks of one moment are taken: an end comes before the next onset."""

    END = 0
    SEIZURE = 1
    ONSET = 2
    DOUBTFUL = 3
    BACKGROUND = 4  # says that there is no seizure
    OTHER = 5


@dataclass(frozen=True, order=True)
class Mark:
    onset: float
    meaning: Meaning
    duration: float
    type: str


# Editors give a point mark a token length, which is not the seizure's.
_TOKEN_SECONDS = {Meaning.SEIZURE: 0.1, Meaning.ONSET: 1.0}


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


_SEIZURE = _words(
    r"s(ei|ie|e|i)zures?|szs?|ictal|convulsions?|gtcs?|fbtcs?|anfall|anfalls\w+|crises?|crisis?|aanval|"
    + "|".join(TUSZ_TYPES)
)
_FREE = re.compile(r"bckg|background|(no|non) ?(seizures?|sz)|(seizure|sz) ?free")
_NO = r"no|not|without|kein\w*|pas|sans|sin|geen"
_NOT_EPILEPTIC = r"non ?epileptic|psychogenic|pnes|pseudo"
_FILLER = r"an?|any|de|evidence|signs?|of|clear|definite|obvious|further|more|clinical|electrographic|eeg|epileptic"
# Only a negation that belongs to the word for a seizure rules one out.
_DENIAL = _words(
    r"(pre|post|inter|non|peri) ?(ictal|seizures?|sz)|(seizure|sz) free"
    rf"|({_NO}|{_NOT_EPILEPTIC})( ({_FILLER}|{_NOT_EPILEPTIC})){{0,4}} {_SEIZURE.pattern}"
)
_SYMPTOM_DENIED = _words(
    r"(no|not|without) (clear |obvious |any )?(clinical|motor|impaired|impairment|loss|respon\w+|symptoms?|signs?)"
)
_NEGATION = _words(f"{_NO}|{_NOT_EPILEPTIC}")
# These may name a seizure without the word, but also a part of one, or something else.
_KIND = r"absences?|a?tonic|clonic|myoclonic|spasms?|aura|status epilepticus"
_QUALIFIER = (
    r"focal|partial|generali[sz]ed|secondar\w+|bilateral|to|onset|unknown|simple|complex|aware(ness)?|impaired"
    r"|(non ?)?motor|a?typical|(sub ?|electro ?)?clinical|electrographic"
)
_HINT = _words(_KIND)
_ONLY_KINDS = re.compile(rf"(\b({_KIND}|{_QUALIFIER})\b ?){{1,8}}")
_DOUBT = _words(
    r"possibl[ey]|probabl[ey]|suspect\w*|suspicious|maybe|query|questionable|like|button|alarm|detect\w*|persyst"
    r"|probability|false|artifacts?|artefacts?|before|after|history|medication|meds?|precautions?|verdacht"
)
_ONSET = _words(r"onset|start(s|ed)?|begins?|beginning|(anfalls)?beginn|anfang|d[ée]but|inizio|inicio|on$")
_END = _words(r"end(s|ed)?|offset|stop(s|ped)?|over|terminat\w+|(anfalls)?ende|fin|fine|einde|off$")
_TYPES = (
    (_words(r"fbtcs?|focal to bilateral|secondar\w+ generali[sz]ed"), "sz_foc_f2b"),
    (_words(r"complex partial|impaired awareness"), "sz_foc_ia"),
    (_words(r"simple partial|focal aware"), "sz_foc_a"),
    (_words(r"focal|partial"), "sz_foc"),
    (_words(r"gtcs?|tonic clonic"), "sz_gen_m_tonicClonic"),
    (_words(r"absence"), "sz_gen_nm"),
    (_words(r"generali[sz]ed"), "sz_gen"),
)


def _plain(text: str) -> str:
    """Lower-case words, with `SeizureOnset` and `sz1_end` taken apart."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))


def meaning_of(text: str) -> Meaning:
    if known_type(text):
        return Meaning.SEIZURE
    words = _plain(text)
    if _FREE.fullmatch(words):
        return Meaning.BACKGROUND
    words, n_denials = _DENIAL.subn("", words)
    if not _SEIZURE.search(words):
        return Meaning.DOUBTFUL if _HINT.search(words) and not n_denials else Meaning.OTHER
    words = _SYMPTOM_DENIED.sub("", words).strip()
    if n_denials or "?" in text or _NEGATION.search(words) or _DOUBT.search(words):
        return Meaning.DOUBTFUL
    if _END.search(words):
        return Meaning.END
    return Meaning.ONSET if _ONSET.search(words) else Meaning.SEIZURE


def denies_seizure(text: str) -> bool:
    """Whether it says that the event is none, as `post-ictal` and `psychogenic seizure` do."""
    words = _plain(text)
    return bool(_words(_NOT_EPILEPTIC).search(words) or (_DENIAL.search(words) and meaning_of(text) > Meaning.DOUBTFUL))


def is_kind_of_seizure(text: str) -> bool:
    """Whether it is no more than a name for a kind, such as `focal` or `tonic-clonic`."""
    return "?" not in text and bool(_ONLY_KINDS.fullmatch(_plain(text)))


def type_in(text: str) -> str:
    """SzCORE's name for the type that a text mentions."""
    if known := known_type(text):
        return known
    words = _SYMPTOM_DENIED.sub("", _plain(text))
    coded = (TUSZ_TYPES[word] for word in words.split() if word in TUSZ_TYPES)
    return next((name for pattern, name in _TYPES if pattern.search(words)), None) or next(coded, "sz")


def seizures_of(marks: list[Mark], notes: list[str]) -> list[Seizure] | None:
    """Entries with a duration, and pairs of an onset and an end. None unless the marks are complete."""
    seizures: list[Seizure] = []
    doubtful, unpaired = [], []
    opened: Mark | None = None
    covered = -math.inf
    for mark in sorted(set(marks)):
        onset = mark.onset
        if mark.meaning is Meaning.DOUBTFUL:
            doubtful.append(onset)
        elif mark.meaning is Meaning.END:
            if opened:
                seizures.append(between(opened.onset, onset, opened.type))
                opened, covered = None, max(covered, onset)
            elif onset > covered + 1:
                unpaired.append(onset)
        elif mark.duration > _TOKEN_SECONDS.get(mark.meaning, math.inf):
            seizures.append(Seizure(onset, mark.duration, mark.type))
            covered = max(covered, onset + mark.duration)
            if opened and abs(opened.onset - onset) <= 1:
                opened = None
        elif mark.meaning in (Meaning.SEIZURE, Meaning.ONSET) and onset >= covered:
            if opened is None:
                opened = mark
            elif mark.onset - opened.onset > 60:  # closer ones are the electrical and clinical onsets of one seizure
                unpaired.append(opened.onset)
                opened = mark
    if opened:
        unpaired.append(opened.onset)
    if doubtful:
        notes.append(
            f"{len(doubtful)} of its annotations hint at a seizure without plainly marking one "
            f"(the first at {doubtful[0]:.10g} s) and were not counted"
        )
    if unpaired:
        notes.append(
            f"the seizure mark at {min(unpaired):.10g} s has no duration and no matching onset or end, "
            "so its annotations are not used as labels"
        )
        return None
    said_free = not doubtful and any(mark.meaning is Meaning.BACKGROUND for mark in marks)
    return seizures if seizures or said_free else None
