"""The apostrophe that keeps a spreadsheet from running a cell's text as a formula."""

import re

#: Text that already has apostrophes there gets one more, so that the guard can be undone.
FORMULA = r"^'*(\s*[=+\-@]|[\t\r\n])"
#: A spreadsheet that splits at semicolons or tabs sees a cell begin in the middle of a text.
INNER = r"([;\t\r\n])('*[=+\-@])"


def guarded(text: str) -> str:
    return re.sub(INNER, r"\1'\2", f"'{text}" if re.match(FORMULA, text) else text)


def unguarded(text: str) -> str:
    if "'" not in text:
        return text
    text = re.sub(r"([;\t\r\n])'('*[=+\-@])", r"\1\2", text)
    return text[1:] if text[0] == "'" and re.match(FORMULA, text) else text
