"""HTK's feature files, for the peers that have no reader of their own."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np


def listed_features(script: str) -> Iterator[tuple[str, np.ndarray]]:
    """The id and the frames of each uncompressed file in a list."""
    for line in Path(script).read_text().splitlines():
        path = Path(line.strip('"'))
        content = path.read_bytes()
        frames, width = int.from_bytes(content[:4]), int.from_bytes(content[8:10]) // 4
        yield path.stem, np.frombuffer(content, ">f4", frames * width, 12).astype(np.float32).reshape(frames, width)
