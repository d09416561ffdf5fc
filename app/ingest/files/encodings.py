"""Bytes of text to UTF-8. A legacy code page has no mark, so it is told from the words that it gives."""

import codecs
import io
import re
import unicodedata
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import IO

import charset_normalizer

from app.ingest.files import vocabulary
from app.ingest.files.source import Source
from app.ingest.files.streams import BLOCK, blocks_of, size_of, spool, start_of

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ALPHABETS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254")
_EVERYDAY = {
    "cp949": ((0xB0A1, 0xC8FE),),
    "gb18030": ((0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)),
    "cp932": ((0x8140, 0x8396), (0x889F, 0x9872)),
    "big5": ((0xA140, 0xC67E),),
    "euc_jp": ((0xA1A1, 0xA5F6), (0xB0A1, 0xCFD3)),
}
"""The codes that each East Asian standard gives to its everyday characters. Korean comes first, because its range lies
inside the Chinese one, while Chinese text soon leaves the Korean range."""
_LOW_SECOND_BYTE = ("cp932", "big5")
_SAMPLE_BYTES = 200_000


def _known_headings(text: str) -> int:
    cells = {cell.strip() for cell in re.split('[,;\t|"\r\n]', text) if not cell.isascii()}
    return sum(vocabulary.is_known(cell) and not vocabulary.plain(cell).isascii() for cell in cells)


def _everyday_share(text: str, encoding: str) -> float:
    """Letters of an alphabet, when they are misread in pairs, give single characters among ASCII letters."""
    characters = {character for character in text if not character.isascii()}
    if 2 * len("".join(re.findall(r"[^\x00-\x7f]{2,}", text))) < len(re.findall(r"[^\x00-\x7f]", text)):
        return 0.0
    codes = [int.from_bytes(character.encode(encoding, "replace")) for character in characters]
    codes = [code if code % 256 > 0xA0 or encoding in _LOW_SECOND_BYTE else 0 for code in codes]
    return sum(any(low <= code <= high for low, high in _EVERYDAY[encoding]) for code in codes) / max(len(codes), 1)


def _has_symbols_in_words(text: str) -> bool:
    """An apostrophe or a dash may stand between letters. A superscript or a currency's sign is a misread letter."""
    inner = re.findall(r"(?<=[a-z])[^\x00-\x7f](?=[a-z])", text)
    return any(unicodedata.category(character)[0] in "SN" for character in inner)


def _decodings(sample: bytes) -> dict[str, str]:
    found = {encoding: sample.decode(encoding, "replace") for encoding in (*_ALPHABETS, *_EVERYDAY)}
    return {encoding: text for encoding, text in found.items() if "\ufffd" not in text}


def _code_page(data: bytes) -> str:
    lines = [
        line
        for line in re.split(rb"[\r\n]", data[:_SAMPLE_BYTES])[: -1 if len(data) > _SAMPLE_BYTES else None]
        if not line.isascii()
    ]
    sample = b"\n".join(lines[:200])
    texts = _decodings(sample)
    known = {encoding: _known_headings(text) for encoding, text in texts.items()}
    if any(known.values()):
        texts = {encoding: text for encoding, text in texts.items() if known[encoding] == max(known.values())}
        if len(texts) == 1:
            return next(iter(texts))
    shares = {encoding: _everyday_share(text, encoding) for encoding, text in texts.items() if encoding in _EVERYDAY}
    if max(shares.values(), default=0) >= 0.8 and not re.search(rb"[a-z]{2}[\x80-\xff]{1,4}[a-z]", sample):
        return max(shares, key=shares.__getitem__)
    # The Western page is the likeliest, unless it gives symbols inside words, or whole words without an ASCII letter.
    if not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[a-z][\xa1-\xbf][a-z]|[\x80-\xff]{4}", sample):
        return "cp1252"
    pages = [page for page, text in texts.items() if page != "cp1252" and not _has_symbols_in_words(text)]
    best = charset_normalizer.from_bytes(sample, cp_isolation=pages or [*_ALPHABETS[1:], *_EVERYDAY]).best()
    return best.encoding if best else "cp1252"


def unicode_encoding(data: bytes, given: str | None = None) -> str | None:
    """Return the encoding that a mark shows, or else the given one, or else UTF-16 if many bytes are zero."""
    encoding, head = next((name for mark, name in _MARKS if data.startswith(mark)), given), data[:4000]
    if encoding is None and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def _recoded_at_once(stream: IO[bytes], encoding: str, errors: str = "strict") -> IO[bytes]:
    return io.BytesIO(start_of(stream).decode(encoding, errors).encode())


def _recoded(stream: IO[bytes], encoding: str, errors: str = "strict") -> IO[bytes]:
    if size_of(stream) <= BLOCK:
        return _recoded_at_once(stream, encoding, errors)
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, errors, newline="")
    try:
        return spool(part.encode() for part in iter(partial(text.read, BLOCK), ""))
    finally:
        text.detach()


def _from_known(source: Source, stream: IO[bytes], encoding: str) -> IO[bytes]:
    try:
        with suppress(ValueError):
            return _recoded(stream, encoding)
        return _recoded_at_once(stream, encoding)  # Only this error says where in the file the fault is.
    except LookupError:
        raise source.refusal("invalid_value", f"there is no text encoding '{encoding}'.") from None
    except ValueError as error:
        raise source.refusal("unreadable_file", f"it is not valid {encoding}: {error}.") from None


def as_utf8(source: Source, stream: IO[bytes]) -> AbstractContextManager[IO[bytes]]:
    """The file that the context gives is the stream itself, or a copy that lasts as long as the context."""
    encoding = unicode_encoding(start_of(stream, 4000), source.options.encoding)
    source.facts["encoding"] = encoding or "utf-8"
    if encoding is not None:
        return _from_known(source, stream, encoding)
    if all(block.isascii() for block in blocks_of(stream)):
        return nullcontext(stream)
    with suppress(ValueError):
        return _recoded(stream, "utf-8")
    source.facts["encoding"] = encoding = _code_page(start_of(stream, _SAMPLE_BYTES + 1))
    source.warn(
        "encoding_guessed", f"it is not UTF-8, and was read as {encoding}. If names look wrong, give 'encoding'."
    )
    return _recoded(stream, encoding, "replace")
