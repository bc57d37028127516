"""The spellings of units: `MM`, `millimetres`, `мм` and `毫米` are all `mm`."""

import unicodedata

_METRE = "{0}meter {0}meters {0}metre {0}metres {0}mètre {0}mètres {0}metro {0}metros {0}metri"
# "grad" is absent: it is a degree in German, and 0.9 degrees in English.
_SPELLINGS = {
    "m": f"{_METRE.format('')} м метр метры 米 メートル",
    "cm": f"{_METRE.format('centi')} zentimeter см сантиметр 厘米 釐米 公分 センチ 센티미터",
    "mm": f"{_METRE.format('milli')} мм миллиметр 毫米 公釐 公厘 ミリ 밀리미터",
    "µm": f"{_METRE.format('micro')} μm um micron microns mikrometer мкм 微米",
    "in": "inch inches zoll \" '' дюйм 英寸 英吋 インチ",
    "rad": "rads radian radians рад 弧度",
    "deg": "degs degree degrees degré degrés grados gradi graus ° град градус градусы 度 도",
    "s": "sec secs second seconds sek с сек 秒",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
# Characters that are typed for one another. NFKC would make a letter of º, and 102 of 10².
_LOOKALIKES = str.maketrans(
    dict.fromkeys("º˚ᵒ∘", "°")
    | dict.fromkeys("″“”", '"')
    | dict.fromkeys("′‘’", "'")
    | dict.fromkeys("−–‐‑", "-")
)


def plain(text: str) -> str:
    """The text in lower case, with single spaces, no invisible marks, and one form of each sign."""
    if not text.isascii():
        text = "".join(map(_plain_character, text.translate(_LOOKALIKES)))
    return " ".join(text.lower().split())


def unit_named(word: str) -> str:
    """The symbol of the unit that a `plain` word spells, or else the word itself."""
    if "/" in word:  # a speed
        return "/".join(unit_named(part.strip()) for part in word.split("/"))
    return _UNITS.get(word.removesuffix("."), word)


def _plain_character(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Cf":
        return ""
    return character if category == "No" else unicodedata.normalize("NFKC", character)
