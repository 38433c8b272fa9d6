"""Questions about a unit's neighbours: read from a file, or derived from how alike the units sound."""

import logging
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError, Place, listed
from asrkit.clustering.likelihood import log_likelihood
from asrkit.clustering.triphones import Triphones
from asrkit.formats.text import read_lines
from asrkit.graph.topology import Topology
from asrkit.graph.tying import LEFT, RIGHT

log = logging.getLogger(__name__)

BOUNDARY = "#"
_QS = re.compile(r"""QS\s+("[^"]*"|'[^']*'|\S+)\s*\{([^}]*)\}""")


class Questions(NamedTuple):
    side: np.ndarray  # (questions): LEFT or RIGHT
    members: np.ndarray  # (questions, units + 1) bool; the last column is the boundary

    @staticmethod
    def of(sets: Sequence[tuple[int, np.ndarray]]) -> "Questions":
        """The distinct ones, in their order."""
        distinct = {(side, members.tobytes()): (side, members) for side, members in sets}
        sides, members = zip(*distinct.values(), strict=True)
        return Questions(np.array(sides), np.array(members))


def derive_questions(triphones: Triphones, topology: Topology, floor: np.ndarray) -> Questions:
    """Every class met in merging the units bottom-up, with and without the boundary.

    A left neighbour is judged by its last state and a right one by its first, which are the states that touch. Both are
    also judged by their middle state.
    """
    unit, position, size = triphones.keys[:, 0], triphones.keys[:, 1], topology.sizes[triphones.keys[:, 0]]
    units, sets = len(topology.units), []
    for sides, chosen in (((LEFT,), size - 1), ((RIGHT,), 0), ((LEFT, RIGHT), size // 2)):
        moments = np.zeros((units, triphones.moments.shape[1]))
        np.add.at(moments, unit[position == chosen], triphones.moments[position == chosen])
        for members in [np.zeros(units, bool), *_classes(moments, floor)]:
            sets += [(side, np.append(members, boundary)) for side in sides for boundary in (False, True)]
    return Questions.of(sets)


def _classes(moments: np.ndarray, floor: np.ndarray) -> Iterator[np.ndarray]:
    seen = np.flatnonzero(moments[:, -1])
    # Equal counts, or a rare unit would join whichever class it met first.
    members, moments = np.eye(len(moments), dtype=bool)[seen], moments[seen] / moments[seen, -1:]
    yield from members.copy()

    def losses(index: int) -> np.ndarray:
        together = log_likelihood(moments[index] + moments, floor)
        loss = log_likelihood(moments[index], floor) + log_likelihood(moments, floor) - together
        return np.where(alive & (np.arange(len(seen)) != index), loss, np.inf)

    alive = np.ones(len(seen), bool)
    loss = np.array([losses(index) for index in range(len(seen))])
    for _ in range(len(seen) - 2):
        kept, gone = divmod(int(loss.argmin()), len(seen))
        moments[kept] += moments[gone]
        members[kept] |= members[gone]
        alive[gone], loss[gone], loss[:, gone] = False, np.inf, np.inf
        loss[kept] = loss[:, kept] = losses(kept)
        yield members[kept].copy()


def read_questions(path: Path, units: Sequence[str]) -> Questions:
    """HTK's QS lines, or YAML lines of `name: [unit, unit]`, each asked of both sides. '#' is the boundary."""
    lines = list(read_lines(path))
    is_htk = any(re.match(r"QS\s+[^:]", line) for _, line in lines)
    names, unknown, sets = [*units, BOUNDARY], set(), []
    for side, patterns in _htk_questions(lines) if is_htk else _yaml_questions(path):
        members = np.zeros(len(names), bool)
        for pattern in patterns:
            # Only * and ? are wild: a unit may be named [noise].
            wild = pattern.replace("[", "[[]")
            found = [name == pattern if pattern in names else fnmatchcase(name.lower(), wild.lower()) for name in names]
            members |= found
            if not any(found):
                unknown.add(pattern)
        if members.any():
            sets.append((side, members))
    if not sets:
        raise AsrkitError(f"no question names any of the model's units ({listed(units)})", path)
    if unknown:
        log.warning("%s: the model lacks these units, which the questions name: %s", path, listed(sorted(unknown), 30))
    return Questions.of(sets)


def _htk_questions(lines: Sequence[tuple[Place, str]]) -> Iterator[tuple[int, list[str]]]:
    """Other HHEd commands are passed over, so a whole tree.hed will do."""
    for index, (place, line) in enumerate(lines):
        if not re.match(r"QS\s", line):
            continue
        while "}" not in line and index + 1 < len(lines) and not lines[index + 1][1].startswith("QS"):
            index += 1
            line += " " + lines[index][1]
        if not (match := _QS.match(line)):
            raise AsrkitError('expected: QS "name" { m-*, n-* }', place)
        patterns = [pattern.strip().strip('"') for pattern in match[2].split(",") if pattern.strip()]
        if all(pattern.endswith("-*") and not pattern.startswith("*-") for pattern in patterns):
            yield LEFT, [pattern[:-2] for pattern in patterns]
        elif all(pattern.startswith("*+") for pattern in patterns):
            yield RIGHT, [pattern[2:] for pattern in patterns]
        else:
            raise AsrkitError(
                f"the question {match[1]} must ask only of left (m-*) or of right (*+m) neighbours", place
            )


def _yaml_questions(path: Path) -> Iterator[tuple[int, list[str]]]:
    from asrkit.formats.yaml_file import read_document

    document = read_document(path)
    for name, value in document.items():
        units = value.replace(",", " ").split() if isinstance(value, str) else value
        if not isinstance(units, list) or not all(type(unit) in (str, int) for unit in units):
            raise AsrkitError(f"the question '{name}' must be a list of units", document.places[name])
        yield from ((side, [str(unit) for unit in units]) for side in (LEFT, RIGHT))
