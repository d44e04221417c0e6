"""What the free text of an annotation says about seizures, and the seizures that such marks add up to."""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from eegflow.core.recording import Header, Segment, Seizure
from eegflow.corpora.annotations.seizures import BACKGROUND, TUSZ_TYPES, between, end_of, known_type, merged, says_free


class Meaning(IntEnum):
    """In the order in which marks of one moment are taken: an end comes before the next onset."""

    END = 0
    SEIZURE = 1
    ONSET = 2
    DOUBTFUL = 3  # may be a seizure
    REMARK = 4  # speaks of one, as an alarm or a medication does
    BACKGROUND = 5  # says that there is no seizure while it lasts
    FREE = 6  # says that the recording has none
    OTHER = 7


@dataclass(frozen=True, order=True)
class Mark:
    onset: float
    meaning: Meaning
    duration: float
    type: str


SAME_ONSET_SECONDS = 60  # closer marks are the electrical and clinical onsets of one seizure
# Editors give a point mark a token length, which is not the seizure's.
_TOKEN_SECONDS = {Meaning.SEIZURE: 0.1, Meaning.ONSET: 5.0}
_ROUNDING_SECONDS = 1.0
_PADDING_SECONDS = 10.0  # a recording's last record may be filled up
_NOT_USED = "so its annotations are not used as labels"
DISAGREE = f"one annotation says seizure-free and another marks a seizure, {_NOT_USED}"


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


_SEIZURE = _words(
    r"s(ei|ie|e|i)zures?|szs?|ictal|convulsions?|gtcs?|fbtcs?|anfall|anfalls\w+|crises?|crisis?|aanval|"
    + "|".join(TUSZ_TYPES)
)
_BACKGROUND = re.compile(BACKGROUND)
_BARE_EDGE = re.compile(r"((eeg|clinical|electrographic|electrical) )?(onset|offset)")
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
_DOUBT = _words(r"possibl[ey]|probabl[ey]|suspect\w*|suspicious|maybe|query|questionable|like|verdacht")
_ASIDE = _words(
    r"button|alarm|detect\w*|persyst|probability|false|artifacts?|artefacts?|before|after|history|medication|meds?"
    r"|precautions?"
)
_ONSET_AS_A_KIND = _words(r"(focal|generali[sz]ed|unknown) onset(?= .*seizure)")
_OVER = re.compile(r"(?<![a-z])over(\s*[,.;:(]|[\W\d]*$)", re.IGNORECASE)  # but not "over the left temporal lobe"
_ONSET = _words(r"onset|start(s|ed)?|begins?|beginning|(anfalls)?beginn|anfang|d[ée]but|inizio|inicio|on$")
_END = _words(r"end(s|ed)?|offset|stop(s|ped)?|terminat\w+|(anfalls)?ende|fin|fine|einde|off$")
_FLAGS = dict.fromkeys(("0", "no", "n", "false"), "bckg") | dict.fromkeys(("1", "yes", "y", "true"), "sz")
_OTHER_EVENTS = re.compile(
    r"art[ie]facts?|artf|(focal |generali[sz]ed )?(spikes?|slowing)|ieds?|sleep|awake|eyes[ _](open|closed)|nesz"
    r"|impd|impedance( check)?|(bad[_ ]|edge )?boundary|bad_(acq_skip|segment|muscle|blink)",
    re.IGNORECASE,
)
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
    text = text.partition("@@")[0]  # EDF+ ties a mark to a signal so
    if known_type(text):
        return Meaning.SEIZURE
    words = _plain(text)
    if _BACKGROUND.fullmatch(words):
        return Meaning.BACKGROUND
    words, n_denials = _DENIAL.subn("", words)
    if not _SEIZURE.search(words):
        return Meaning.DOUBTFUL if _HINT.search(words) and not n_denials else Meaning.OTHER
    words = _SYMPTOM_DENIED.sub("", words).strip()
    if "?" in text or _DOUBT.search(words):
        return Meaning.DOUBTFUL
    if _ASIDE.search(words):
        return Meaning.REMARK
    if n_denials or _NEGATION.search(words):
        return Meaning.DOUBTFUL
    if _END.search(words) or words.endswith(" over") or _OVER.search(text):
        return Meaning.END
    return Meaning.ONSET if _ONSET.search(_ONSET_AS_A_KIND.sub("", words)) else Meaning.SEIZURE


@lru_cache(1024)
def understood(text: str) -> tuple[Meaning, str]:
    """The meaning and the type of a marker that stands by itself, without a table's other columns."""
    if says_free(_plain(text.partition("@@")[0])):
        return Meaning.FREE, "sz"
    return Meaning.DOUBTFUL if is_bare_edge(text) else meaning_of(text), type_in(text)


def is_bare_edge(text: str) -> bool:
    """Whether it is an onset or an offset that does not say of what."""
    return bool(_BARE_EDGE.fullmatch(_plain(text.partition("@@")[0])))


def denies_seizure(text: str) -> bool:
    """Whether it says that the event is none, as `post-ictal` and `psychogenic seizure` do."""
    words = _plain(text)
    return bool(_words(_NOT_EPILEPTIC).search(words) or (_DENIAL.search(words) and meaning_of(text) > Meaning.REMARK))


def unflagged(word: str) -> str:
    """`sz` or `bckg` for a yes or a no, which may be saved as `1.0` or `0.000e+00`."""
    number = re.fullmatch(r"([01])([.,]0*)?(e[-+]?0+)?", word, re.IGNORECASE)
    return _FLAGS.get(number[1] if number else word.lower(), word)


def is_other_event(text: str) -> bool:
    """Whether it names a common event that is no seizure."""
    return bool(_OTHER_EVENTS.fullmatch(text))


def is_kind_of_seizure(text: str) -> bool:
    """Whether it is no more than a name for a kind, such as `focal` or `tonic-clonic`."""
    return "?" not in text and bool(_ONLY_KINDS.fullmatch(_plain(text)))


def type_in(text: str) -> str:
    """SzCORE's name for the type that a text mentions."""
    text = text.partition("@@")[0]
    if known := known_type(text):
        return known
    words = _SYMPTOM_DENIED.sub("", _plain(text))
    coded = (TUSZ_TYPES[word] for word in words.split() if word in TUSZ_TYPES)
    return next((name for pattern, name in _TYPES if pattern.search(words)), None) or next(coded, "sz")


def seizures_of(marks: Sequence[Mark], recorded: Sequence[Segment], notes: list[str]) -> list[Seizure] | None:
    """None unless the marks show every seizure, or that there is none in what was recorded."""
    seizures, unpaired = _paired(marks)
    hints = sorted({mark for mark in marks if mark.meaning in (Meaning.DOUBTFUL, Meaning.REMARK)})
    strays = _outside([mark for mark in hints if mark.meaning is Meaning.DOUBTFUL], seizures)
    if hints:
        shown = strays or hints
        notes.append(
            f"{len(shown)} of its annotations hint at a seizure without plainly marking one "
            f"(the first at {shown[0].onset:.10g} s)" + (f", {_NOT_USED}" if strays else " and were not counted")
        )
    if unpaired:
        notes.append(
            f"the seizure mark at {min(unpaired):.10g} s has no duration and no matching onset or end, {_NOT_USED}"
        )
    if strays or unpaired:
        return None
    if seizures or hints:
        return seizures or None
    if any(mark.meaning is Meaning.FREE for mark in marks):
        return []
    if not (background := [mark for mark in marks if mark.meaning is Meaning.BACKGROUND]):
        return None
    if _covers(background, recorded):
        return []
    notes.append("only a part of it is marked as background, which does not say seizure-free")
    return None


def may_have_seizures(header: Header) -> bool:
    """Whether a file marks a seizure, clearly or not. Its `seizures` are None for unclear marks as for no marks."""
    return bool(header.seizures) or tell_of_unclear_marks(header.notes)


def tell_of_unclear_marks(notes: Sequence[str]) -> bool:
    return any(note.endswith(_NOT_USED) for note in notes)


def _outside(marks: list[Mark], seizures: list[Seizure]) -> list[Mark]:
    """Those that touch none of the seizures."""
    known = merged(seizures)
    ends = list(map(end_of, known))

    def touches(mark: Mark) -> bool:
        slack = 0 if mark.duration else _TOKEN_SECONDS[Meaning.ONSET]
        place = bisect_right(ends, mark.onset - slack)
        return place < len(known) and known[place].onset < mark.onset + mark.duration + slack

    return [mark for mark in marks if not touches(mark)]


def _covers(marks: list[Mark], recorded: Sequence[Segment]) -> bool:
    """Whether they leave no more of any segment than rounding would. A seizure is a tiny share of a long recording."""
    waiting, until = sorted((mark for mark in marks if mark.duration > 0), reverse=True), -math.inf
    for segment in recorded:
        end = segment.onset + segment.duration
        while waiting and waiting[-1].onset <= max(until, segment.onset) + _ROUNDING_SECONDS:
            mark = waiting.pop()
            until = max(until, mark.onset + mark.duration)
        if until < end - _ROUNDING_SECONDS - min(0.01 * segment.duration, _PADDING_SECONDS):
            return False
    return True


def _paired(marks: Sequence[Mark]) -> tuple[list[Seizure], list[float]]:
    """Entries with a duration and pairs of an onset and an end; and the times of the marks that are neither."""
    seizures: list[Seizure] = []
    unpaired = []
    opened: Mark | None = None
    covered = -math.inf
    for mark in sorted(set(marks)):
        onset = mark.onset
        if mark.meaning is Meaning.END:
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
            elif mark.onset - opened.onset > SAME_ONSET_SECONDS:
                unpaired.append(opened.onset)
                opened = mark
    if opened:
        unpaired.append(opened.onset)
    return seizures, unpaired
