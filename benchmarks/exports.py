"""A model and its word loop, written for Kaldi's decoder and for pocketsphinx."""

import math
from pathlib import Path

import numpy as np
from material import written

from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.model import Model
from asrkit.base.arrays import unfold
from asrkit.graph.language import read_grammar


def write_for_kaldi(folder: Path, path: Path, grammar: Path, weight: float, penalty: float) -> None:
    """The Gaussians, and asrkit's own graph as a transducer from tied states to words, each counted from 1."""
    import kaldifst

    model = Model.load(path)
    graph = model.compile(read_grammar(grammar, model.lexicon))
    words = [model.lexicon.outputs.get(word, word) for word in graph.words]
    states = np.append(graph.state + 1, np.zeros(len(graph.labels) - len(graph.state), int))
    fst = kaldifst.StdVectorFst()
    for _ in graph.labels:
        fst.add_state()
    fst.start = graph.starts[0]
    fst.set_final(graph.finals[0], 0.0)
    for source, target, score in zip(*graph.arcs[:2], graph.weights(model.topology, weight, penalty), strict=True):
        fst.add_arc(source, kaldifst.StdArc(states[target], max(graph.labels[target] + 1, 0), -score, target))
    folder.mkdir()
    fst.write(str(folder / "graph.fst"))
    np.savez(folder / "model.npz", words=["", *words], **model.density.stored()[1])


def write_for_sphinx(folder: Path, path: Path, weight: float, penalty: float) -> None:
    """For phones of three states. Sphinx has no backward arcs, so silence loses its own, and may repeat instead."""
    model, silence = Model.load(path), "SIL"
    density, topology = model.density, model.topology
    assert isinstance(density, GaussianMixtures)
    folder.mkdir()

    # Every state must have as many Gaussians as any other: the spare ones weigh nothing.
    shape, place = (density.states, 1, density.sizes.max()), unfold(density.sizes)
    for name, values in {"means": density.means, "variances": density.variances}.items():
        padded = np.full((shape[0], shape[2], density.dimension), 1e4)
        padded[place] = values
        _write_array(folder / name, (*shape, density.dimension), padded)
    weights = np.zeros((shape[0], shape[2]))
    weights[place] = density.weights
    _write_array(folder / "mixture_weights", shape, weights)

    names = {unit: silence if unit == topology.silence.edge else unit for unit in topology.units}
    units = sorted(range(len(names)), key=lambda unit: names[topology.units[unit]])
    matrices = np.array([np.triu(topology.matrices[topology.matrix[unit]])[1:-1, 1:] for unit in units])
    _write_array(folder / "transition_matrices", matrices.shape, matrices)
    count, states = len(units), density.states
    sizes = {"base": count, "tri": 0, "state_map": 4 * count, "tied_state": states, "tied_ci_state": states}
    lines = ["0.3", *(f"{size} n_{name}" for name, size in {**sizes, "tied_tmat": count}.items())]
    for number, unit in enumerate(units):
        name, tied = names[topology.units[unit]], " ".join(map(str, model.tying.leaves(unit)))
        lines.append(f"{name} - - - {'filler' if name == silence else 'n/a'} {number} {tied} N")
    written(folder / "mdef", lines)

    entries = model.lexicon.entries
    written(folder / "noisedict", (f"{word} {silence}" for word in ("<s>", "</s>", "<sil>")))
    written(
        folder / "dict",
        (
            " ".join([f"{word}({number})" if number > 1 else word, *variant.units])
            for word, variants in entries.items()
            for number, variant in enumerate(variants, 1)
        ),
    )
    chance = math.exp(penalty) / len(entries) ** weight
    arcs = ["TRANSITION 0 0 1.0 <sil>", *(f"TRANSITION 0 0 {chance:e} {word}" for word in entries)]
    written(folder / "loop.fsg", ["FSG_BEGIN loop", "NUM_STATES 1", "START_STATE 0", "FINAL_STATE 0", *arcs, "FSG_END"])


def _write_array(path: Path, sizes: tuple[int, ...], values: np.ndarray) -> None:
    numbers = np.array([0x11223344, *sizes, values.size], np.int32)
    path.write_bytes(b"s3\nversion 1.0\nendhdr\n" + numbers.tobytes() + values.astype(np.float32).tobytes())
