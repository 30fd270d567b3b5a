"""The words of a column's title, and the units of length among them."""

import functools
import re
import unicodedata
from collections.abc import Sequence

METRES_PER = (
    dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0)
    | dict.fromkeys(("km", "kilometre", "kilometres", "kilometer", "kilometers"), 1000.0)
    | dict.fromkeys(("ft", "foot", "feet"), 0.3048)
    | dict.fromkeys(("yd", "yard", "yards"), 0.9144)
    | dict.fromkeys(("mi", "mile", "miles"), 1609.344)
)


@functools.lru_cache(4096)
def words_of(title: str) -> tuple[str, ...]:
    """Split a title into words, in lower case and without accents."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[A-Z]+\b)", " ", title[:200]).lower()
    letters = unicodedata.normalize("NFKD", spaced.replace("ł", "l").replace("æ", "ae"))
    return tuple(
        re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))
    )


def column_called(titles: Sequence[str], title: str) -> int | None:
    """Return the place of a title that a user has typed: exactly, or else by its words."""
    for spelt in (str.strip, lambda text: " ".join(words_of(text.lower())) or text):
        if spelt(title) in (spellings := list(map(spelt, titles))):
            return spellings.index(spelt(title))
    return None
