"""`nseapp fetch`: the only code that downloads. Nothing that a visitor can reach imports it."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pooch
from tqdm import tqdm

from ..files.archives import ARCHIVES, folder_of
from ..files.beams import read_beam
from ..files.disk import atomic, locate
from ..files.maps import MapKeys, read_map
from ..files.reading import Reading
from ..settings import File, Table
from ..support.errors import InputError, blame, suggest


def _download(address: str, folder: Path, read: Callable[[File], Any]) -> Any:
    """What `read` makes of a file. The archive publishes no checksums, so that is the check."""
    name = address.rsplit("/")[-1]

    def checked(url: str, scratch: str, owner: Any) -> None:
        print(name, file=sys.stderr)
        with tqdm(total=1, unit="B", unit_scale=True, ncols=79) as bar:
            pooch.HTTPDownloader(progressbar=bar, timeout=60)(url, scratch, owner)
        read(locate(File(name, scratch)))

    for last in (False, True):
        kept = (folder / name).exists()
        try:
            with blame(address):
                return read(
                    locate(
                        File(name, pooch.retrieve(address, None, name, folder, downloader=checked))
                    )
                )
        except InputError as error:
            (folder / name).unlink(missing_ok=True)
            if last or not kept:
                raise InputError(
                    f"{error} Run the command again to go on from this file."
                ) from None
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            local = error.errno and error.strerror
            cause = f"the server answered {status}" if status else local or "the connection broke"
            raise InputError(
                f"{address}: it cannot be fetched into {folder} ({cause}). Check the network, and "
                "run the command again to go on from this file."
            ) from None


def fetch(name: str, mirror: str | None = None) -> Path:
    """Download what is missing of an archive, and return its folder."""
    if name not in ARCHIVES:
        raise InputError(f"there is nothing called '{name}' to fetch. {suggest(name, ARCHIVES)}")
    archive, folder = ARCHIVES[name], folder_of(name)
    address = (mirror or archive.address).rstrip("/")
    pooch.get_logger().setLevel(logging.WARNING)
    print(f"Fetching {archive.credit}.", file=sys.stderr)
    for path in archive.maps:
        _download(f"{address}/{path}", folder, lambda file: read_map(file, MapKeys(), Reading()))
    for target, paths in archive.beams.items():
        beams = [
            _download(f"{address}/{path}", folder, lambda file: read_beam(Table(file), Reading()))
            for path in paths
        ]
        mean = np.mean([beam[: min(map(len, beams))] for beam in beams], axis=0)
        with atomic(folder / target) as scratch:
            np.savetxt(
                scratch, np.column_stack([np.arange(mean.size), mean]), "%d %.8f", header="ell B_l"
            )
    return folder
