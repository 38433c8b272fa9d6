"""What the tests share: the command, a corpus of tones with known times, and small random models."""

import http.server
import json
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile
from click.testing import CliRunner

from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.model import Model
from asrkit.base.arrays import starts_of
from asrkit.cli import cli
from asrkit.corpus.data import Utterance
from asrkit.frontend.batch import Batch
from asrkit.frontend.settings import Frontend
from asrkit.frontend.store import write_features
from asrkit.graph.lexicon import Lexicon, Pronunciation
from asrkit.graph.shapes import Layout

EVERY_STAGE = Path(__file__).with_name("every_stage.yaml")
RATE = 8000
PITCHES = {"a": 400, "b": 900, "c": 1600, "d": 2600}
TONE_WORDS = {"up": "a b c", "down": "d c a", "hop": "b d", "dip": "c a d"}


def asrkit(*arguments, ok=True):
    """Run the command in this process. Any exception but a clean exit fails the test."""
    result = CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False)
    assert (result.exit_code == 0) == ok, result.output
    return result


def refusal(*arguments):
    """The message with which the command fails."""
    return asrkit(*arguments, ok=False).stderr


def json_lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def contents(folder):
    """Every file's bytes, but for a work folder's records, which hold times."""
    files = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    return {str(name): (folder / name).read_bytes() for name in files if ".asrkit" not in name.parts}


@contextmanager
def loopback_mirror(monkeypatch, content):
    """Points $ASRKIT_MIRROR at a loopback server. `content(path)` gives the bytes to send, or None for a 404."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if (body := content(self.path)) is None:
                return self.send_error(404)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("ASRKIT_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield
        server.shutdown()


def tone_speech(words, random, voice=1.0):
    """Samples in -1..1 in which each phone is a tone, and each word's (word, start, end) in seconds."""
    pieces, spans = [np.zeros(int(RATE * random.uniform(0.15, 0.3)))], []
    for word in words:
        start = sum(map(len, pieces)) / RATE
        for phone in TONE_WORDS[word].split():
            time = np.arange(int(RATE * random.uniform(0.08, 0.14))) / RATE
            pieces.append(0.2 * np.sin(2 * np.pi * PITCHES[phone] * voice * time))
        spans.append((word, start, sum(map(len, pieces)) / RATE))
        pieces.append(np.zeros(int(RATE * random.uniform(0.1, 0.2))))
    samples = np.concatenate(pieces)
    return samples + random.normal(scale=0.005, size=len(samples)), spans


def tone_corpus(home, speakers=7, takes=10):
    """Writes audio/SPEAKER/ID.wav with ID.txt beside it, lexicon.txt, and the true word times as times.json."""
    random, times = np.random.default_rng(0), {}
    for speaker in range(speakers):
        for take in range(takes):
            name, words = f"s{speaker}-{take}", random.choice(list(TONE_WORDS), random.integers(1, 5))
            samples, times[name] = tone_speech(words, random, 0.97 + 0.01 * speaker)
            transcript = write(home / f"audio/s{speaker}/{name}.txt", " ".join(words) + "\n")
            soundfile.write(transcript.with_suffix(".wav"), samples, RATE)
    write(home / "lexicon.txt", "".join(f"{word} {phones}\n" for word, phones in TONE_WORDS.items()))
    write(home / "times.json", json.dumps(times))


def lexicon_of(*lines):
    return Lexicon.of((line.split()[0], Pronunciation(tuple(line.split()[1:]))) for line in lines)


def random_mixtures(random, sizes, dimension, spread=1.0):
    first = starts_of(sizes)
    weights = np.concatenate([random.dirichlet(np.full(size, 4.0)) for size in sizes])
    means = random.normal(scale=spread, size=(first[-1], dimension))
    return GaussianMixtures(first, weights, means, random.uniform(0.5, 1.5, means.shape), np.full(dimension, 1e-4))


def random_model(random, lexicon, layout=None, gaussians=1, dimension=2, spread=1.0):
    """A model of external features with random densities."""
    topology, tying = (layout or Layout()).build(dict.fromkeys(lexicon.units, 2))
    density = random_mixtures(random, [gaussians] * (int((~tying.roots).max()) + 1), dimension, spread)
    return Model(Frontend(kind="external"), lexicon, topology, tying, density)


def sample_frames(random, model, units):
    """Frames drawn from the model as it says these units, and the tied state of each."""
    topology, density, frames, states = model.topology, model.density, [], []
    numbers = [model.tying.boundary, *(topology.number[unit] for unit in units), model.tying.boundary]
    for triphone in zip(numbers, numbers[1:], numbers[2:], strict=False):
        matrix, position = topology.matrices[topology.matrix[triphone[1]]], 0
        while (position := random.choice(len(matrix), p=matrix[position])) < len(matrix) - 1:
            states.append(model.tying.states(*np.array([[*triphone, position - 1]]).T)[0])
            components = np.arange(density.first[states[-1]], density.first[states[-1] + 1])
            component = random.choice(components, p=density.weights[components])
            frames.append(random.normal(density.means[component], np.sqrt(density.variances[component])))
    return np.array(frames, np.float32).reshape(-1, density.dimension), states


def batch_of(features, sentences=None):
    words = sentences or [None] * len(features)
    utterances = [Utterance(f"u{n:05d}", words=None if said is None else tuple(said)) for n, said in enumerate(words)]
    return Batch.of(utterances, features)


def store(folder, features, sentences=None):
    """A data directory of these external features."""
    folder.mkdir(parents=True)
    write_features(folder, Frontend(kind="external"), [batch_of(features, sentences)])
    return folder
