"""Text that is not UTF-8 does not say its code page. The model's tags tell it."""

import unicodedata
from collections.abc import Collection, Sequence

_OF_TEXT = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "gbk", "cp949",
    "cp950", "cp850", "mac_roman", "utf-8",  # the last for a stray byte in an otherwise sound file
)  # fmt: skip
# Windows writes the names in a zip in the code page of its console.
_OF_NAMES = ("cp437", "cp850", "cp852", "cp866", "cp857", "cp737", "cp775", "cp862", "cp720", *_OF_TEXT)


def text_code_page(sample: bytes, known_names: Collection[str]) -> str:
    """Return the code page in which the most known names appear, the Western one on a tie."""
    return _best(sample, known_names, _OF_TEXT)


def names_code_page(names: bytes, known_names: Collection[str]) -> str:
    """Return the code page of the names in a zip that are not marked as UTF-8. They often are UTF-8 all the same."""
    is_utf8 = "\ufffd" not in names.decode(errors="replace")
    return _best(names, known_names, ("utf-8", *_OF_NAMES) if is_utf8 else _OF_NAMES)


def _best(sample: bytes, known_names: Collection[str], code_pages: Sequence[str]) -> str:
    telling = [_plain(name) for name in known_names if not name.isascii()][:200]

    def found(code_page: str) -> int:
        text = _plain(sample.decode(code_page, errors="replace"))
        return sum(name in text for name in telling)

    return max(code_pages, key=found) if telling else code_pages[0]


def _plain(text: str) -> str:
    """A file's name may have "_" where the tag has a space."""
    return unicodedata.normalize("NFC", text).casefold().replace("_", " ")
