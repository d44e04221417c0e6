"""What a recording's channels are: scalp electrodes, intracranial contacts, or no EEG at all."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from eegflow.core.caps import Cap, cap_of
from eegflow.core.contacts import Contact, contacts_of, likely_shafts, long_runs
from eegflow.core.electrodes import SYNONYMS, electrodes_of, is_scalp, is_standard
from eegflow.core.recording import Channel, cached_by_wiring

SCALP, CONTACT, OTHER = "scalp", "contact", "other"

AS_RECORDED, AVERAGE, LAPLACIAN, NEIGHBOURS = "as-recorded", "average", "laplacian", "neighbours"
OWN_MONTAGES = (AS_RECORDED, AVERAGE, LAPLACIAN, NEIGHBOURS)  # whose channels follow from what was recorded

INTRACRANIAL_TYPES = ("SEEG", "ECOG", "DBS")
_INTRACRANIAL_LABEL = re.compile(r"(?:SEEG|IEEG|ECOG|DBS)[\s_:-]+\S")
_NEVER_EEG = re.compile(r"(?<![A-Z])(?:[HVLR]?EOG|E[CKM]G)[LRUD]?(?![A-Z])")  # tables often type a whole file alike
_HARDLY_EEG = re.compile(
    r"(?:(?:EEG|POL)[\s_:-]+)?(?:[LR]OC(?![A-Z\d])|"
    r"(?:RESP|PHOT|TRIG|PULSE|PLETH|SNOR|THOR|ABD|CHEST|CHIN|NASAL|AIRFLOW|FLOW|EVENT|MARK|STATUS|BURST|SUPPR)|"
    r"(?:EXG|AUX|MISC|DC|GSR|ERG|EDA|PPG|PLET|TEMP|S[PA]O2|OSAT|(?:ET)?CO2|HR|PR|RR|RATE|IBI|VNS|MK|STIM?|ACC|GYRO?|"
    r"LEG|[LR]LEG|LUC|RLC|BODY|POSITION|LIGHT|SOUND)(?![A-Z]))"
)
_INPUTS = re.compile(r"DC|EXG|AUX|MISC|TRIG|STI|EVENT|MARK|STATUS")  # numbered, but never shafts
_PLACE = re.compile(r"#[1-9]\d*")


class Lead(NamedTuple):
    """A recorded voltage, from one electrode to another."""

    channel: int  # its place among the recorded channels
    kind: str
    first: str
    second: str


class OwnChannel(NamedTuple):
    kind: str
    first: str
    second: str | None = None  # None where the montage makes the reference


@dataclass(frozen=True)
class Layout:
    recorded: tuple[Channel, ...]
    leads: tuple[Lead, ...]  # bad ones too
    contacts: dict[str, Contact]  # by key
    cap: Cap | None
    synonyms: dict[str, str]

    @cached_property
    def is_intracranial(self) -> bool:
        kinds = Counter(lead.kind for lead in self.leads)
        return kinds[CONTACT] > 0 and kinds[CONTACT] >= kinds[SCALP]

    def own_channels(self, montage: str) -> dict[str, OwnChannel]:
        """The channels that one of `OWN_MONTAGES` gives this recording, by name, whether they are bad or not."""
        if montage == AS_RECORDED:
            labels: dict[OwnChannel, str] = {}
            for channel, *own in self.leads:
                labels.setdefault(OwnChannel(*own), self.recorded[channel].label)
            return {label: own for own, label in labels.items() if own.kind != OTHER}
        if montage == NEIGHBOURS:
            pairs = [(contact, self.beside(contact, 1)) for contact in sorted(self.contacts.values())]
            return {f"{a.name}-{b.name}": OwnChannel(CONTACT, a.key, b.key) for a, b in pairs if b}
        if not self.is_intracranial:
            return {name: OwnChannel(SCALP, end) for end, name in self._electrodes(montage == LAPLACIAN).items()}
        return {
            contact.name: OwnChannel(CONTACT, contact.key)
            for contact in sorted(self.contacts.values())
            if montage == AVERAGE or (self.beside(contact, -1) and self.beside(contact, 1))
        }

    def good_channels(self, montage: str) -> list[str]:
        """Those of `own_channels` that take a place: a bad one would only leave a hole."""
        good = {lead[2:] for lead in self.leads if not self.recorded[lead.channel].bad}
        bad = {lead[2:] for lead in self.leads} - good
        lost = {end for ends in bad for end in ends} - {end for ends in good for end in ends}
        own = self.own_channels(montage).items()
        return [name for name, (_, *ends) in own if tuple(ends) not in bad and lost.isdisjoint(ends)]

    def beside(self, contact: Contact, step: int) -> Contact | None:
        return self.contacts.get(f"{contact.shaft} {contact.number + step}")

    def _electrodes(self, placed: bool) -> dict[str, str]:
        """The scalp electrodes, with their names. Among standard names, an odd one is EEG only if its type says so."""
        if self.cap:
            return self.cap.names
        leads = [lead for lead in self.leads if lead.kind == SCALP]
        standard = {end for lead in leads for end in (lead.first, lead.second) if is_standard(end)}
        odd = {lead.first for lead in leads} - standard
        if placed:
            odd = set()
        elif any(lead.first in standard for lead in leads) and len(standard) > 2:
            odd &= {lead.first for lead in leads if self.recorded[lead.channel].type}
        ends = [lead.first for lead in leads] + [lead.second for lead in leads]
        return {end: end for end in ends if end in standard or end in odd}


@cached_by_wiring
def layout_of(recorded: tuple[Channel, ...]) -> Layout:
    """A channel's type decides what it is. Without one its label does, among the labels of the others."""
    voltages = {index: channel for index, channel in enumerate(recorded) if channel.unit == "uV"}
    kinds = {index: _stated_kind(channel) for index, channel in voltages.items()}
    ends = dict(zip(voltages, contacts_of([channel.label for channel in voltages.values()]), strict=True))
    spelled = {index: electrodes_of(c.label, {}) for index, c in voltages.items() if kinds[index] in (SCALP, None)}
    labels = {first for first, _ in spelled.values()}
    cap = cap_of(labels | {electrodes_of(c.label, {})[0] for i, c in voltages.items() if kinds[i] == OTHER})
    untyped = [index for index in voltages if kinds[index] is None and not (cap and spelled[index][0] in cap.labels)]
    unsure = _shafts_or_sensors({i: ends[i][0] for i, c in voltages.items() if kinds[i] == OTHER and not c.type})
    shafts = likely_shafts(end for index in (*untyped, *unsure) for end in ends[index])
    if shafts <= {ends[index][0].shaft for index in unsure}:
        shafts = set()
    if shafts and cap and len(untyped) >= len(cap.labels) / 2:  # grids named A and B, among other contacts
        shafts |= {ends[index][0].shaft for index in spelled if spelled[index][0] in cap.labels}
        cap = None
    elif cap:
        shafts = set()
    if shafts or CONTACT in kinds.values():
        kinds |= dict.fromkeys(unsure, CONTACT)
    # Where a recording has both T3 and T7 against one reference, they are two electrodes.
    taken = set(spelled.values())
    twice = {first for first, second in taken if (SYNONYMS.get(first), second) in taken}
    synonyms = {old: new for old, new in SYNONYMS.items() if old not in twice}
    leads, contacts = [], {}
    for index, channel in voltages.items():
        first, second = ends[index]
        kind = kinds[index] or (CONTACT if first.shaft in shafts else SCALP)
        if kind == CONTACT:
            leads.append(Lead(index, kind, first.key, second.key))
            contacts[first.key] = first
            if second.number >= 0 and second.shaft == first.shaft:
                contacts.setdefault(second.key, second)
        else:
            leads.append(Lead(index, kind, *electrodes_of(channel.label, synonyms)))
    return Layout(recorded, tuple(leads), contacts, cap, synonyms)


def places(count: int) -> tuple[str, ...]:
    """The channels of a cube whose people each have their own: #3 is the third good channel of any recording."""
    return tuple(f"#{number}" for number in range(1, count + 1))


def is_place(channel: str) -> bool:
    return _PLACE.fullmatch(channel) is not None


def own_names(recorded: tuple[Channel, ...], channels: tuple[str, ...], montage: str) -> tuple[str, ...]:
    """What one recording calls a cube's channels; "" for a place past its last."""
    if montage not in OWN_MONTAGES or not all(map(is_place, channels)):
        return channels
    own = dict(enumerate(layout_of(recorded).good_channels(montage), 1))
    return tuple(own.get(int(place[1:]), "") for place in channels)


def sensors_among(labels: Sequence[str]) -> set[int]:
    """The places of the labels that name no EEG, in a recording that is known to have shafts."""
    contacts = (first for first, _ in contacts_of(labels))
    found = {i: contact for i, contact in enumerate(contacts) if _is_sensor(labels[i].strip().upper())}
    return found.keys() - _shafts_or_sensors(found)


def _shafts_or_sensors(sensors: dict[int, Contact]) -> list[int]:
    """HR is a heart rate, but HR1 to HR8 may be a shaft in the right hippocampus."""
    runs = {name for name in long_runs(sensors.values()) if not (_INPUTS.match(name) or _NEVER_EEG.search(name))}
    return [index for index, contact in sensors.items() if contact.shaft in runs]


def _is_sensor(label: str) -> bool:
    return bool(_NEVER_EEG.search(label) or (_HARDLY_EEG.match(label) and not is_scalp(electrodes_of(label)[0])))


def _stated_kind(channel: Channel) -> str | None:
    label = channel.label.strip().upper()
    if _NEVER_EEG.search(label):
        return OTHER
    if channel.type:
        return SCALP if channel.type == "EEG" else CONTACT if channel.type in INTRACRANIAL_TYPES else OTHER
    if _INTRACRANIAL_LABEL.match(label):
        return CONTACT
    return OTHER if _is_sensor(label) else None
