"""What a table or a figure of a result must say beside its numbers."""

from typing import NamedTuple

from sojourn._model.words import Words


class Caption(NamedTuple):
    time_name: str = "time"  # For an axis.
    footnotes: tuple[str, ...] = ()  # What the figures' units are, and what else they rest on.
    words: Words = Words()
    title: str = ""  # What the figures are.
    question: tuple[str, ...] = ()  # For whom they are, and from when to when, where no label says.

    @property
    def footnote(self) -> str:
        return " ".join(self.footnotes)


class Captioned:
    """A public result. Its caption is for the package's own pages, and so is no public member."""

    _caption: Caption


def caption_of(result: object) -> Caption:
    return result._caption if isinstance(result, Captioned) else Caption()  # noqa: SLF001
