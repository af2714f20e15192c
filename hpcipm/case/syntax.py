"""From the text of a formula to its syntax tree, or to a hint at what is wrong with it."""

import ast
import re
import warnings

from hpcipm.errors import InputError

MAX_LENGTH = 4000
MISSING_TIMES = "lacks an operator. Write a product with *, as in 2 * x"
CHOICE = "has a choice in another language's form. Write where(CONDITION, A, B)"

_TYPOGRAPHY = str.maketrans({"^": "**", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\n": " "})
#: Habits from other languages and from paper. The first pattern that is found gives the hint.
_HINTS = {
    r"\?|\b(if|then|else)\b": CHOICE,
    r"[(,]\s*in\s*[,)]": "has the word in. Put a boundary of that name in quotes: 'in'",
    r"&&|\|\||!(?!=)": "uses &&, || or !. Write and, or and not instead",
    r"(?<![<>=!])=(?!=)|<>": "has an unknown comparison. Write ==, !=, <= or >=",
    r"[{}\[\]]": "has square or curly brackets. Use round ones",
    r"[²³]": "has a superscript. Write a power with ^, as in x^2",
    r"[×·⋅]": MISSING_TIMES,
    r"°": "has a degree sign. Write radians(ANGLE)",
    r"\b[\d.]+d[-+]?\d": "has an exponent with d. Write it with e, as in 1e5",
    r"\|": "has a bar. Write abs(x) for a magnitude",
    r"(\b\d+\.?(?![\d.]|e[-+]?\d)|\))\s*(?!(and|or)\b)[\w(]": MISSING_TIMES,
    r"\b(?!(and|or|not)\b)\w+\s+(?!(and|or)\b)\w": f"{MISSING_TIMES}, and a function as sin(x)",
}


def syntax(source: str) -> ast.expr:
    """An error's message continues a sentence about the formula."""
    if len(source) > MAX_LENGTH:
        raise InputError(f"is longer than {MAX_LENGTH} characters. Move parts to [constants]")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text := _as_python(source), mode="eval").body
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise RecursionError from None
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, text, re.IGNORECASE)]
    if (opened := text.count("(")) != (closed := text.count(")")):
        hints.insert(0, f"opens {opened} bracket(s) and closes {closed}. Make them match")
    if not hints:
        raise InputError("is not a valid formula. Check its brackets and operators")
    raise InputError(f"is not a valid formula: it {hints[0]}")


def _as_python(source: str) -> str:
    """A name in quotes stays as it is."""
    parts = re.split(r"""('[^']*'|"[^"]*")""", source)
    parts[::2] = (
        re.sub(r"(?i)\b(and|or|not)\b", lambda word: word[0].lower(), part.translate(_TYPOGRAPHY))
        for part in parts[::2]
    )
    return "".join(parts).strip()
