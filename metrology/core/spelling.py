"""Names that were typed in look-alike letters."""

import re

LATIN_CAPITALS = str.maketrans("АВЕКМНОРСТУХ", "ABEKMHOPCTYX")
_SMALL = str.maketrans("аеорсух", "aeopcyx")


def in_latin(text: str) -> str:
    """Words that only look Latin, such as СМ3 for CM3, made so. Russian words are left alone."""

    def word(match: re.Match[str]) -> str:
        latin = match[0].translate(LATIN_CAPITALS)
        if re.search("[A-Za-z]", match[0]):
            latin = latin.translate(_SMALL)
        return latin if latin.isascii() else match[0]

    return re.sub(r"\S+", word, text)
