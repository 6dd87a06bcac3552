"""Write the package's table of NEMAR's checksums.

    python scripts/nemar_checksums.py FOLDER

FOLDER holds `<id>/sourcedata/sourcedata_provenance.json` for each deposit, as `MNE_DATA/NEMAR`
does, or clones of github.com/nemarDatasets/<id>. Other deposits' rows are left as they are.
"""

import argparse
import json
from pathlib import Path

from mibuilder.sources.deposits import CHECKSUMS, DEPOSITS, PROVENANCE, checksums

DIGITS = 16  # enough to notice any accident; a download from NEMAR is checked against all 64


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    rows = []
    for deposit in sorted({one.ids[0] for one in DEPOSITS.values()}):
        path = folder / deposit / "sourcedata" / PROVENANCE
        if path.is_file():
            hashes = {f["file"]: f["sha256"] for f in json.loads(path.read_bytes())["files"]}
        else:
            hashes = {name: sha for (held, name), sha in checksums().items() if held == deposit}
        print(f"{deposit}: {len(hashes)} files{'' if path.is_file() else ', as before'}")
        rows += [f"{deposit}\t{name}\t{sha[:DIGITS]}\n" for name, sha in sorted(hashes.items())]
    CHECKSUMS.write_text("".join(rows), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
