"""The Bonn set: five sets of single-channel segments, which name no patients."""

import re

from eegflow.core.recording import Header, Seizure
from eegflow.corpora.base import Corpus
from eegflow.corpora.files.listing import SourceFile

NAME = re.compile(r"[zonfs]\d{3}\.txt", re.ASCII | re.IGNORECASE)
_SET_FOLDER = re.compile(r"(set[-_ ]?)?[a-ezonfs]([-_ ]+\(?[a-ezonfs]\)?)?")  # Z, A, set A, A_Z


class Bonn(Corpus):
    kind = "bonn"

    @staticmethod
    def levels(folders: list[str], name: str) -> int | None:
        if not NAME.fullmatch(name):
            return None
        levels = 0
        while levels < min(2, len(folders)) and _SET_FOLDER.fullmatch(folders[levels]):
            own = name[0] + "abcde"["zonfs".index(name[0])]
            if not any(letter in folders[levels].removeprefix("set") for letter in own):
                break
            levels += 1  # unpacking an archive often nests the folder in one of the same name
        return levels

    def subject(self, file: SourceFile) -> tuple[str, bool]:
        return "", False

    def seizures(self, file: SourceFile, header: Header, notes: list[str]) -> list[Seizure]:
        return [Seizure(0.0, header.duration)] if file.name[0] in "sS" else []
