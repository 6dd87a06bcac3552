"""NEMAR's copies of the public sources' original files: their ids, names and checksums.

NEMAR is a public archive of EEG data, and a deposit is one dataset in it. A deposit keeps the
original files under `sourcedata/`, as MOABB downloaded them from their hosts. The rest of a deposit
is a conversion to BIDS with MOABB's labels, which is never read.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

PROVENANCE = "sourcedata_provenance.json"
"""The file in `sourcedata/` that gives each file's size and SHA-256."""
CHECKSUMS = Path(__file__).with_name("deposits.tsv")
"""Written by scripts/nemar_checksums.py."""
_CUT_SHORT = {"subject 16/with occular artifact/cnt.mat": 44_498_944}  # in nm000267


class Deposit(NamedTuple):
    ids: tuple[str, ...]
    """The deposits that hold these files. Downloads and checksums come from the first."""
    moabb_codes: tuple[str, ...]
    """For each deposit, the NAME in MNE_DATASETS_NAME_PATH that sets where MOABB keeps it."""
    omitted: str = ""
    """A leading folder that our file names have and the deposit's file names do not."""

    def name_of(self, file: str) -> str:
        return file.removeprefix(self.omitted)

    def hash_of(self, file: str) -> str | None:
        """Return the first digits of the file's SHA-256, or None if NEMAR does not have it."""
        return checksums().get((self.ids[0], self.name_of(file)))


_SHIN = Deposit(("nm000268", "nm000267"), ("SHIN2017B", "SHIN2017A"))

# Not here: the deposits of physionetmi and zhou2016 are not known to hold original files. Those of
# mobile-bci lack files and mix its two versions, so a header could get the other version's signal.
DEPOSITS = {
    "alexmi": Deposit(("nm000138",), ("ALEXANDREMOTORIMAGERY",)),
    "bnci2014-001": Deposit(("nm000139",), ("BNCI2014-001",)),
    "bnci2014-002": Deposit(("nm000171",), ("BNCI2014-002",)),
    "bnci2014-004": Deposit(("nm000135",), ("BNCI2014-004",)),
    "bnci2015-001": Deposit(("nm000140",), ("BNCI2015-001",)),
    "bnci2015-004": Deposit(("nm000144",), ("BNCI2015-004",)),
    "cho2017": Deposit(("nm000245",), ("CHO2017",)),
    "grossewentrup2009": Deposit(("nm000145",), ("GROSSEWENTRUP2009",)),  # without the .fdt files
    "lee2019": Deposit(("nm000338",), ("LEE2019-MI",)),
    "liu2024": Deposit(("nm000158",), ("LIU2024",), omitted="edffile/"),
    "ofner2017": Deposit(("nm000173",), ("OFNER2017",)),
    "schirrmeister2017": Deposit(("nm000172",), ("SCHIRRMEISTER2017",)),
    "shin2017a": _SHIN,
    "shin2017b": _SHIN,
    "stieger2021": Deposit(("nm000339",), ("STIEGER2021",)),
    "weibo2014": Deposit(("nm000146",), ("WEIBO2014",)),
}


def is_cut_short(file: str, path: Path) -> bool:
    """Return whether this is one of NEMAR's files that are known to be truncated."""
    return file in _CUT_SHORT and path.stat().st_size == _CUT_SHORT[file]


@cache
def checksums() -> dict[tuple[str, str], str]:
    rows = (line.split("\t") for line in CHECKSUMS.read_text(encoding="utf-8").splitlines())
    return {(deposit, name): digits for deposit, name, digits in rows}
