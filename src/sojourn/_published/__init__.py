"""The models that come with Sojourn, as model files."""

from pathlib import Path

from sojourn._errors import InputError, suggestion

FOLDER = Path(__file__).parent


def published_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def published_path(name: str) -> Path | None:
    return FOLDER / f"{name}.toml" if name in published_names() else None


def unknown_name(name: str) -> InputError:
    return InputError(f'"{name}" is neither a file nor a bundled model. {suggestion(name, published_names())}')
