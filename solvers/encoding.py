"""The encoding of a user's text file, and what only looks like a comment in it."""

import codecs

# What follows the # of a spreadsheet's error, such as #N/A or #DIV/0!.
EXCEL_ERROR = r"(?:N/A|NV\b|(?-i:[A-Z/0]+)[!?](?:$|[\s,;\"]))"


def sniff_encoding(start: bytes) -> str | None:
    """The codec for a file that starts with these bytes, or None if it is not text.

    Decode with ``errors="replace"``. Digits, delimiters and keys are the same in every code page,
    so a wrong guess can only garble a comment, or a path that is then not found.
    """
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in start:
        # In UTF-16, each Latin letter has a zero byte, and always on the same side.
        for side, name in enumerate(("utf-16-be", "utf-16-le")):
            zeros, others = start[side::2].count(0), start[1 - side :: 2].count(0)
            if zeros > len(start) / 5 and others < zeros / 10:
                return name
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"
