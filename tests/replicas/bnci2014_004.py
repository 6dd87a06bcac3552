"""Simulated files of BNCI 2014-004."""

from tests.replicas._bnci import Protocol

CHANNELS = {"left_hand": "C4", "right_hand": "C3"}
COUNTS = dict.fromkeys(CHANNELS, 10)
PROTOCOL = Protocol(
    folder="004-2014",
    columns="C3 Cz C4 EOG1 EOG2 EOG3",
    rate=250,
    classes={"left hand": CHANNELS["left_hand"], "right hand": CHANNELS["right_hand"]},
    cue=3,
    period=9,
)


def write(root, subject=1, each=2):
    """Write a subject's files with `each` trials of every class in a struct; return their paths."""
    paths = []
    for part, count in (("T", 3), ("E", 2)):
        structs = [PROTOCOL.struct(each, [subject, ord(part), i]) for i in range(count)]
        paths.append(PROTOCOL.save(root, f"B{subject:02d}{part}.mat", structs))
    return paths
