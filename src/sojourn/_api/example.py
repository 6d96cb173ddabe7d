"""The bundled example."""

from pathlib import Path

from sojourn._errors import InputError
from sojourn._files import FilePath, read_text, write_text
from sojourn._published import FOLDER


def example(copy_to: FilePath | None = None) -> tuple[Path, Path]:
    """The paths of a model file and of a simulated dementia cohort, copied into a folder if one is given."""
    model, data = FOLDER / "example" / "model.toml", FOLDER / "example" / "visits.csv"
    if copy_to is None:
        return model, data
    folder = Path(copy_to)
    texts = {path.name: read_text(path, "example") for path in (model, data)}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for name, text in texts.items():
        if (folder / name).exists() and read_text(folder / name, "file") != text:
            raise InputError(f"{folder / name} exists and differs from the example. Choose another folder.")
    for name, text in texts.items():
        write_text(folder / name, text)
    return folder / model.name, folder / data.name
