"""Fetch the public files that the tests and benchmarks use, and lay out their folders.

python tests/fetch_data.py FOLDER

Then set ARESGW_TEST_DATA to FOLDER. Files that are already right are not fetched again.
"""

import hashlib
import shutil
import sys
from pathlib import Path

import requests

LIST = Path(__file__).with_name("public_data.txt")
HOST = "https://raw.githubusercontent.com"
FIT_SPECTRA = 8


def digest(contents):
    return hashlib.sha256(contents).hexdigest()[:16]


def fetch(folder, host=HOST, listing=LIST):
    for line in listing.read_text().splitlines()[1:]:
        name, expected, repository, there = line.split()
        path = folder / name
        if path.is_file() and digest(path.read_bytes()) == expected:
            continue
        url = f"{host}/{repository}/HEAD/{there}"
        try:
            response = requests.get(url, timeout=60)
            response.raise_for_status()
        except requests.RequestException as error:
            sys.exit(f"{url}: cannot be fetched ({error}). Run this again later.")
        if digest(response.content) != expected:
            sys.exit(f"{url}: not the file that the tests expect. Correct {listing.name}.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(response.content)

    for path in folder.glob("o3a-psds/*/psd-*.hdf"):
        use = "fit" if int(path.stem.removeprefix("psd-")) < FIT_SPECTRA else "test"
        copy = folder / f"{use}-psds" / path.parent.name / path.name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    fetch(Path(sys.argv[1]))
