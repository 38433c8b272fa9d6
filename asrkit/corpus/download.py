"""The open corpora that asrkit can fetch, each at a pinned commit."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from asrkit.base.errors import AsrkitError, listed

log = logging.getLogger(__name__)

_GITHUB = "https://github.com"


class OpenCorpus(NamedTuple):
    repository: str
    commit: str
    credit: str


class OpenFile(NamedTuple):
    home: OpenCorpus
    path: str
    sha256: str


OPEN_CORPORA = {
    "an4": OpenCorpus(
        "cmusphinx/an4", "b567d132f43304e70a2b2eca6077f22255311812", "Carnegie Mellon University, BSD-style licence"
    ),
    "arabic-digits": OpenCorpus(
        "abdulkaderghandoura/arabic-speech-commands-dataset",
        "72f3438212ff6cf8fbe5ae8068361840646429bd",
        "Ghandoura, Hjabo and Al Dakkak, CC BY 4.0",
    ),
    "fsdd": OpenCorpus(
        "Jakobovski/free-spoken-digit-dataset",
        "26eb9aaf76e81b692f806f9140c2d2777410d7a1",
        "Zohar Jackson and contributors, CC BY-SA 4.0",
    ),
    "multicast-persian": OpenCorpus(
        "Multi-CAST/mcpersian",
        "4e84800521deb3476f7da811b3ee398170b9c0d6",
        "Shirin Adibifar; Multi-CAST, edited by Haig and Schnell, CC BY 4.0",
    ),
    "speechocean762": OpenCorpus(
        "jimbozhang/speechocean762",
        "613968e3b0b789fc33936fb5eba1973176ba7d11",
        "Junbo Zhang et al., free for commercial and non-commercial use",
    ),
}

_NOISEKUN = OpenCorpus("mateusfg7/Noisekun", "d32024c67aba7c0577e1609944af00b9df1b7775", "SFX Producer, CC0")
_BLANKET = OpenCorpus(
    "rafaelmardojai/blanket",
    "8b1c27aedde1d6ad8053ce5ad351a2924bcdb766",
    "alex36917, gezortenplotz and SDLx, CC BY; Falcet, felix.blume and stephan, CC0 or public domain",
)
# The corpus `noise` is these recordings, each saved as NAME.ogg.
NOISE_FILES = {
    "airplane": OpenFile(
        _NOISEKUN,
        ".github/assets/sounds/air-plane.ogg",
        "444d5d22af75c36085343480ec38c224860149d21990015b785044cab76646f6",
    ),
    "cafe": OpenFile(
        _NOISEKUN,
        ".github/assets/sounds/coffee.ogg",
        "c20bc9758bb2aa05dcd0deae31222f882c8a37febd3620cbf63b3c6bfd9e60ee",
    ),
    "playground": OpenFile(
        _NOISEKUN,
        ".github/assets/sounds/playground.ogg",
        "83f0bd29cc923b8319a07ab4ab10411dd1a2649ff978a003b58b1d2dda678059",
    ),
    "boat": OpenFile(
        _BLANKET,
        "data/resources/sounds/boat.ogg",
        "e6f3565750e2d3dd0dcb5bd3f826c10e302df4d1d044dd177af0707abe027dea",
    ),
    "rain": OpenFile(
        _BLANKET,
        "data/resources/sounds/rain.ogg",
        "b84c1daf259a24283be40b7663656d17676df4eb60c1e0332820570db891848a",
    ),
    "restaurant": OpenFile(
        _BLANKET,
        "data/resources/sounds/coffee-shop.ogg",
        "397b5d95f06df69ba2989147cf9c37a417b2dc5950c1a16fbe6be6fa372d25ef",
    ),
    "street": OpenFile(
        _BLANKET,
        "data/resources/sounds/city.ogg",
        "3e9a574a0d93f75872e0f37304c622e6cb76b28714deb1a50af666293105ae75",
    ),
    "train": OpenFile(
        _BLANKET,
        "data/resources/sounds/train.ogg",
        "b749ecf8f04842075c061e2f5572c85b2827d9ecc0670476f3339a9288bb4d71",
    ),
    "wind": OpenFile(
        _BLANKET,
        "data/resources/sounds/wind.ogg",
        "cfdc81be69cd5f434ebfeb708bdf094725f3052d76691f550ff0e10eee3e32d2",
    ),
}
_KNOWN = (*OPEN_CORPORA, "noise")
_CORPUS_OF_KIND = {"arabic_digits": "arabic-digits", "backgrounds": "noise"}


def ensure_present(kind: str, source: Path, download: bool) -> None:
    """Fetch a missing corpus if that is allowed, and otherwise say where to get it.

    The corpus is the one that `kind` names, or else a folder on the path, as in corpora/speechocean762/train.
    """
    if source.is_file() or (source.is_dir() and any(source.iterdir())):
        return
    named = [(folder.name, folder) for folder in (source, *source.parents) if not folder.exists()]
    candidates = [(_CORPUS_OF_KIND.get(kind, kind), source), *named]
    name, root = next(((name, folder) for name, folder in candidates if name in _KNOWN), (None, source))
    if name is None:
        cure = f"--download knows only these corpora: {listed(_KNOWN)}." if download else ""
        raise AsrkitError(
            "the folder is empty" if source.exists() else "there is no such file or folder", source, cure=cure
        )
    if not download:
        raise AsrkitError(
            f"the {name} corpus is not here",
            root,
            cure=f"{_directions(name)}\n"
            "  or let asrkit fetch it: add --download, or to a recipe --set download=true.\n"
            "  Recipes look for corpora in the folder that $ASRKIT_CORPORA names.",
        )
    import tempfile

    root = root.resolve()
    root.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".asrkit-download-", dir=root.parent) as scratch:
        fetched = _noises(Path(scratch), root) if name == "noise" else _archive(OPEN_CORPORA[name], Path(scratch), root)
        fetched.replace(root)


def _directions(name: str) -> str:
    if name == "noise":
        files = (f"\n    {noise}.ogg  {_GITHUB}/{_raw(file)}" for noise, file in NOISE_FILES.items())
        return "Save these files in that folder," + "".join(files)
    return f"Get it from {_GITHUB}/{OPEN_CORPORA[name].repository} (commit {OPEN_CORPORA[name].commit}),"


def _raw(file: OpenFile) -> str:
    return f"{file.home.repository}/raw/{file.home.commit}/{file.path}"


@contextmanager
def _fetching(address: str, credit: str, path: Path, cure: str) -> Iterator[None]:
    """Download into `path`. If that fails, or the block's check of the file does, the error names the address."""
    import tarfile

    import pooch

    url = f"{os.environ.get('ASRKIT_MIRROR', _GITHUB).rstrip('/')}/{address}"
    log.info("fetching %s (%s)", url, credit)
    try:
        pooch.HTTPDownloader(timeout=60)(url, str(path), None)
        yield
    except (OSError, EOFError, ValueError, tarfile.TarError) as error:
        raise AsrkitError(
            f"could not fetch {url}: {error}", cure=f"Try again, or download it yourself and {cure}."
        ) from None


def _archive(corpus: OpenCorpus, scratch: Path, root: Path) -> Path:
    import tarfile

    archive, unpacked = scratch / "corpus.tar.gz", scratch / "corpus"
    address = f"{corpus.repository}/archive/{corpus.commit}.tar.gz"
    with _fetching(address, corpus.credit, archive, f"unpack it as {root}"), tarfile.open(archive) as packed:
        # Git writes the commit into an archive's header. The packed bytes have no stable checksum.
        if (commit := packed.pax_headers.get("comment")) != corpus.commit:
            raise tarfile.TarError(f"the archive is of commit {commit}")
        packed.extractall(unpacked, filter="data")
        (top,) = unpacked.iterdir()
    return top


def _noises(scratch: Path, root: Path) -> Path:
    import hashlib

    (folder := scratch / "noise").mkdir()
    for name, file in NOISE_FILES.items():
        path = folder / f"{name}.ogg"
        with _fetching(_raw(file), file.home.credit, path, f"save it as {root / path.name}"):
            if (digest := hashlib.sha256(path.read_bytes()).hexdigest()) != file.sha256:
                raise ValueError(f"its SHA-256 is {digest}, not {file.sha256}")
    return folder
