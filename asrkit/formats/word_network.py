"""What the readers of grammars make: a network of words as it was written, cycles and dead ends included."""

from dataclasses import dataclass, field

from asrkit.base.errors import AsrkitError, Place

# A few lines that each use the last one twice can describe more arcs than any memory holds.
MOST_ARCS = 1_000_000
Arc = tuple[int, int, str | None, float]  # source, target, word, natural log probability


@dataclass
class WordNetwork:
    """Paths run from state 0 to state 1. `places` says where each word was first written."""

    arcs: list[Arc] = field(default_factory=list)
    states: int = 2
    places: dict[str, Place] = field(default_factory=dict)

    def new_states(self, count: int = 1) -> int:
        """The first of that many new states."""
        self.states += count
        return self.states - count


def require_size(arcs: int, place: Place) -> None:
    if arcs > MOST_ARCS:
        raise AsrkitError(
            f"the grammar expands to more than {MOST_ARCS:,} arcs",
            place,
            cure="Each use of a variable or sub-lattice is a copy of it. Use a loop, or an n-gram model.",
        )
