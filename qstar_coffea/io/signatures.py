"""What the first bytes of a file tell, before any reader opens it."""

import re

HEAD = 1 << 16
"""Generators print a banner before their HepMC listing."""

GENERATOR_TEXT = (
    "a generator's own text output, which cannot be read; convert it with eic-smear's BuildTree, "
    "and give the ROOT file that it writes"
)

_BINARY = (b"root\0", b"PAR1", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_HEPMC = re.compile(rb"(?m)^[^#\n]{0,8}HepMC::(Version|\w+-START)")
_NUMBER = rb"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[EeDd][-+]?\d+)?"
_ROW = re.compile(rb"(?m)^[ \t]*(?:%s[ \t]+){3,}%s[ \t\r]*$" % (_NUMBER, _NUMBER))
_TITLE = re.compile(rb"\A\s*[\w.-]+ EVENT FILE|<LesHouchesEvents")


def is_event_file(head: bytes) -> bool:
    """ROOT, Parquet, compressed data or HepMC text."""
    return head.startswith(_BINARY) or bool(_HEPMC.search(head))


def is_generator_text(head: bytes) -> bool:
    """The tables of numbers that Pythia 6, BeAGLE, Djangoh, Milou and their like write."""
    return not is_event_file(head) and (bool(_TITLE.search(head)) or len(_ROW.findall(head)) >= 2)
