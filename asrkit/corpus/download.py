"""The open corpora that asrkit can fetch, each at a pinned commit."""

import logging
import os
from pathlib import Path
from typing import NamedTuple

from asrkit.base.errors import AsrkitError, listed

log = logging.getLogger(__name__)


class OpenCorpus(NamedTuple):
    repository: str
    commit: str
    credit: str


OPEN_CORPORA = {
    "an4": OpenCorpus(
        "cmusphinx/an4", "b567d132f43304e70a2b2eca6077f22255311812", "Carnegie Mellon University, BSD-style licence"
    ),
    "fsdd": OpenCorpus(
        "Jakobovski/free-spoken-digit-dataset",
        "26eb9aaf76e81b692f806f9140c2d2777410d7a1",
        "Zohar Jackson and contributors, CC BY-SA 4.0",
    ),
    "speechocean762": OpenCorpus(
        "jimbozhang/speechocean762",
        "613968e3b0b789fc33936fb5eba1973176ba7d11",
        "Junbo Zhang et al., free for commercial and non-commercial use",
    ),
}


def ensure_present(kind: str, source: Path, download: bool) -> None:
    """Fetch a missing corpus if that is allowed, and otherwise say where to get it.

    The corpus is the one that `kind` names, or else a folder on the path, as in corpora/speechocean762/train.
    """
    if source.is_file() or (source.is_dir() and any(source.iterdir())):
        return
    named = [(folder.name, folder) for folder in (source, *source.parents) if not folder.exists()]
    name, root = next(((n, f) for n, f in [(kind, source), *named] if n in OPEN_CORPORA), (None, source))
    if name is None:
        cure = f"--download knows only these corpora: {listed(OPEN_CORPORA)}." if download else ""
        raise AsrkitError(
            "the folder is empty" if source.exists() else "there is no such file or folder", source, cure=cure
        )
    corpus = OPEN_CORPORA[name]
    if not download:
        raise AsrkitError(
            f"the {name} corpus is not here",
            root,
            cure=f"Get it from https://github.com/{corpus.repository} (commit {corpus.commit}),\n"
            "  or let asrkit fetch it: add --download, or to a recipe --set download=true.\n"
            "  Recipes look for corpora in the folder that $ASRKIT_CORPORA names.",
        )
    _fetch(corpus, root)


def _fetch(corpus: OpenCorpus, root: Path) -> None:
    import tarfile
    import tempfile

    import pooch

    host = os.environ.get("ASRKIT_MIRROR", "https://github.com").rstrip("/")
    url = f"{host}/{corpus.repository}/archive/{corpus.commit}.tar.gz"
    log.info("fetching %s (%s)", url, corpus.credit)
    root = root.resolve()
    root.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".asrkit-download-", dir=root.parent) as scratch:
        archive, unpacked = Path(scratch, "corpus.tar.gz"), Path(scratch, "corpus")
        try:
            pooch.HTTPDownloader(timeout=60)(url, str(archive), None)
            with tarfile.open(archive) as packed:
                # Git writes the commit into an archive's header. The packed bytes have no stable checksum.
                if (commit := packed.pax_headers.get("comment")) != corpus.commit:
                    raise tarfile.TarError(f"the archive is of commit {commit}")
                packed.extractall(unpacked, filter="data")
            (top,) = unpacked.iterdir()
        except (OSError, EOFError, ValueError, tarfile.TarError) as error:
            raise AsrkitError(
                f"could not fetch {url}: {error}", cure=f"Try again, or download it yourself and unpack it as {root}."
            ) from None
        top.replace(root)
