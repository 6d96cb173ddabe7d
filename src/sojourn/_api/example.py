"""The bundled examples."""

from pathlib import Path

from sojourn._errors import InputError, suggestion
from sojourn._files import FilePath, read_text, write_text
from sojourn._published import FOLDER

NAMES = ("dementia", "clinic", "survey", "registry", "trial")


def example(copy_to: FilePath | None = None, *, name: str = "dementia") -> tuple[Path, Path]:
    """The paths of a model file and of a simulated cohort.

    Args:
        copy_to: A folder to copy them into.
        name: "dementia"; or that of a worked analysis: "clinic", "survey", "registry" or "trial".
    """
    if name not in NAMES:
        raise InputError(f'There is no example "{name}". {suggestion(name, NAMES)}')
    source = FOLDER / "example" / ("" if name == NAMES[0] else name)
    model, data = source / "model.toml", source / "visits.csv"
    if copy_to is None:
        return model, data
    folder = Path(copy_to)
    texts = {folder / path.name: read_text(path, "example") for path in (model, data)}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for file, text in texts.items():
        if file.exists() and read_text(file, "file") != text:
            raise InputError(f"{file} exists and differs from the example. Choose another folder.")
    for file, text in texts.items():
        write_text(file, text)
    return folder / model.name, folder / data.name
