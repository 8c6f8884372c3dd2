"""Turn the bytes of a text file into text. The first of these that applies gives the encoding:

1. A byte-order mark.
2. The user's option.
3. UTF-16, if many bytes are 0, as they are for digits.
4. UTF-8, if the bytes are valid, or if only a few strays are not.
5. An East Asian or Cyrillic encoding, if the words outside ASCII are not Latin ones with accents.
   charset-normalizer rules candidates out, and the one that gives the most everyday letters wins.
6. Windows-1252.

Digits are the same in all that are guessed, so a wrong guess garbles only names.

>>> decode("Zoë".encode("utf-16"))
DecodedText(text='Zoë', guessed=None)
>>> decode("Имя;Дом".encode("cp1251")).guessed
'Windows-1251 (Cyrillic)'
"""

import codecs
import re
from typing import NamedTuple

from subdiv.errors import InputError

_WESTERN = "Windows-1252"

# UTF-32 first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Where Windows-1252 differs from Latin-1. Its five gaps are filled, so that different bytes always
# give different names.
_WESTERN_LETTERS = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)
}
#: Each candidate's name and, if it takes two bytes for a letter, the bytes of its everyday letters.
#: The earlier one wins a tie: Korean is also valid Chinese, but Chinese is seldom valid Korean.
_CANDIDATES = {
    "cp949": ("EUC-KR (Korean)", rb"[\xb0-\xc8][\xa1-\xfe]"),
    "gb18030": ("GBK (Simplified Chinese)", rb"[\xb0-\xd7][\xa1-\xfe]"),
    "cp950": ("Big5 (Traditional Chinese)", rb"[\xa4-\xc6]."),
    "cp932": ("Shift JIS (Japanese)", rb"[\x82\x83\x88-\x98].|\x81[\x58\x5b]"),
    "euc_jp": ("EUC-JP (Japanese)", rb"[\xa4\xa5\xb0-\xcf].|\xa1[\xb9\xbc]"),
    "cp1251": ("Windows-1251 (Cyrillic)", None),
    "koi8_r": ("KOI8-R (Cyrillic)", None),
    "cp866": ("CP866 (Cyrillic)", None),
}
#: The ten commonest letters, which make up over half of a text.
_COMMON_CYRILLIC = "оеаинтсрвл"
_SAMPLE_BYTES = 2**20
_SAMPLE_WORDS = 500
_LEAST_PLAUSIBILITY = 0.6


class DecodedText(NamedTuple):
    text: str
    #: The name of the encoding if it was guessed, and None if it was certain.
    guessed: str | None = None


def decode(data: bytes, encoding: str | None = None) -> DecodedText:
    """Decode a file, and say which encoding was guessed if none was certain."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        return DecodedText(data.decode(known or "utf-8").lstrip("\ufeff"))
    except UnicodeError as error:
        if known:
            raise InputError(f"the file is not valid {known}: {error}") from None
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {known!r}: try utf-8 or cp1252") from None
    return _guess(data)


def _unmarked_utf16(data: bytes) -> str | None:
    """Return the byte order of UTF-16, if an eighth of the bytes are zeros on one side."""
    start = data[:4096]
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    if 8 * max(even_zeros, odd_zeros) < len(start) or even_zeros == odd_zeros:
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _guess(data: bytes) -> DecodedText:
    """Decode bytes that are not valid UTF-8."""
    # UTF-8 to which another program has added a few bytes has far more sound letters than strays.
    mixed = data.decode("utf-8", "surrogateescape")  # a stray byte b becomes U+DC00 + b
    non_ascii = re.findall(r"[^\0-\x7f]", mixed[:_SAMPLE_BYTES])
    strays = [letter for letter in non_ascii if "\udc80" <= letter <= "\udcff"]
    if 4 * len(strays) < len(non_ascii):
        letters = {0xDC00 + byte: _WESTERN_LETTERS.get(byte, chr(byte)) for byte in range(128, 256)}
        return DecodedText(mixed.translate(letters), f"UTF-8 mixed with {_WESTERN}")
    for codec in _likely_codecs(data):
        name, _ = _CANDIDATES[codec]
        try:
            return DecodedText(data.decode(codec), name)
        except UnicodeError:
            continue  # it fitted only the sample
    return DecodedText(data.decode("latin-1").translate(_WESTERN_LETTERS), _WESTERN)


def _likely_codecs(data: bytes) -> list[str]:
    """Return the candidates that fit, best first. For text in Latin letters, there are none."""
    # No candidate uses a byte below "@" inside a letter.
    found = dict.fromkeys(re.findall(rb"[@-\xff]+", data[:_SAMPLE_BYTES]))
    words = [word for word in found if not word.isascii()][:_SAMPLE_WORDS]
    if not words or 2 * sum(map(_is_latin, words)) > len(words):
        return []
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    # The detector rules encodings out, but a few names are too little for it to rank the rest.
    sample = b" ".join(words)
    matches = from_bytes(sample, cp_isolation=list(_CANDIDATES), threshold=0.5)
    coherence = {
        codec: match.coherence for match in matches for codec in match.could_be_from_charset
    }
    possible = [codec for codec in _CANDIDATES if codec in coherence]
    plausibility = {codec: _plausibility(sample.decode(codec), codec) for codec in possible}
    likely = [codec for codec in possible if plausibility[codec] >= _LEAST_PLAUSIBILITY]
    return sorted(likely, key=lambda codec: (plausibility[codec], coherence[codec]), reverse=True)


def _is_latin(word: bytes) -> bool:
    """Whether this is a lone symbol, or a word of mostly plain letters with a few accents."""
    plain = re.findall(rb"[A-Za-z]", word)
    others = [byte for byte in word if byte > 127]
    if len(plain) == len(others):
        return min(others) >= 0xC0  # where Windows-1252 has its accented letters
    return len(word) == 1 or len(plain) > len(others)


def _plausibility(text: str, codec: str) -> float:
    """Return, from 0 to 1, how much a text that was decoded with `codec` looks like real words."""
    _, everyday = _CANDIDATES[codec]
    if everyday is None:
        return _cyrillic_plausibility(text)
    letters = [letter.encode(codec, "replace") for letter in text if not letter.isascii()]
    return sum(bool(re.fullmatch(everyday, letter)) for letter in letters) / len(letters)


def _cyrillic_plausibility(text: str) -> float:
    """Return the fraction of words that are Cyrillic in an ordinary case, less if letters are rare.

    The Cyrillic code pages order their letters differently, so the wrong one gives rare letters,
    and often swaps upper and lower case.
    """
    words = [word for word in text.split() if len(word) > 1]
    ordinary = 0.0
    for word in words:
        if not re.fullmatch("[\u0400-\u0491]+", word):
            continue
        if word.islower() or word.istitle():
            ordinary += 1
        elif word.isupper():
            ordinary += 0.9
    common = sum(map(text.lower().count, _COMMON_CYRILLIC)) / len(text.replace(" ", ""))
    return ordinary / max(len(words), 1) * min(1, 0.5 + common)
