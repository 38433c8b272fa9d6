"""The recipes and configs that come with asrkit."""

from pathlib import Path


def bundled(name: str) -> Path:
    """The folder `recipes` or `configs`: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def bundled_recipes() -> list[str]:
    return sorted(path.parent.name for path in bundled("recipes").glob("*/recipe.yaml"))


def bundled_configs() -> list[str]:
    return sorted(path.relative_to(bundled("configs")).as_posix() for path in bundled("configs").rglob("*.yaml"))
