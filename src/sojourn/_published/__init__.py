"""The models that come with Sojourn, as model files. One may be a variant that `extends` another."""

import tomllib
from pathlib import Path

from sojourn._model.spec import Model

FOLDER = Path(__file__).parent


def published_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def published_analyses() -> dict[str, Path]:
    return {path.stem: path for path in sorted((FOLDER / "economics").glob("*.toml"))}


def published_model(name: str) -> Model:
    keys = tomllib.loads((FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    return published_model(keys.pop("extends")).replace(**keys) if "extends" in keys else Model(**keys)
