"""What a table or a figure of a result must say beside its numbers."""

from typing import NamedTuple

from sojourn._model.words import Words


class Fact(NamedTuple):
    """Part of the question that a figure answers. It keeps its names, which a table may give other words."""

    text: str  # With a place for any values.
    column: str = ""  # A covariate, or "state".
    values: tuple[str, ...] = ()

    def in_words(self, words: Words) -> str:
        each = [words.state(own) if self.column == "state" else words.level(self.column, own) for own in self.values]
        return self.text.replace("{}", " or ".join(each)) + "."


class Caption(NamedTuple):
    time_name: str = "time"  # For an axis.
    footnotes: tuple[str, ...] = ()  # What the figures' units are, and what else they rest on.
    words: Words = Words()
    title: str = ""  # What the figures are.
    question: tuple[Fact, ...] = ()  # For whom they are, and from when to when, where no label says.
    intervals: tuple[str, ...] = ("CI",)  # Or "CrI" for a posterior; a difference may have both.

    @property
    def footnote(self) -> str:
        return " ".join(self.footnotes)


class Captioned:
    """A public result. Its caption is for the package's own pages, and so is no public member."""

    _caption: Caption


def caption_of(result: object) -> Caption:
    return result._caption if isinstance(result, Captioned) else Caption()  # noqa: SLF001
