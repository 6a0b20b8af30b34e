"""Text files as editors and shells write them: PowerShell's `>` gives UTF-16."""

import codecs

_BYTE_ORDER_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
}


def encoding_of(start: bytes) -> str:
    """UTF-8, unless a byte-order mark says otherwise. The codec drops the mark."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark))
    return next(marked, "utf-8-sig")
