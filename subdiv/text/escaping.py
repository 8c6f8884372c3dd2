"""Keep other people's text inert in LaTeX and in CSV files."""

import re
import unicodedata

_LATEX = {
    **{special: f"\\{special}" for special in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # Braces keep these from joining into ligatures, or being read as arguments of a line break.
    **{plain: f"{{{plain}}}" for plain in "[*`'"},
    "-": "-{}",
    "\N{EN DASH}": "--",
    "\N{MINUS SIGN}": "$-$",
    "\N{HORIZONTAL ELLIPSIS}": r"\dots{}",
    **{letter: letter for letter in "ßæÆøØœŒłŁ"},
}
#: The accents that pdfLaTeX can set on a Latin letter with no further package.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_MATH_TOKEN = re.compile(r"\\text\{[^{}\\]*\}|\\[A-Za-z]+|\\?.", re.DOTALL)
_EMPTY_SCRIPT = re.compile(r"(?:(?<!\\)[_^]|\\(?:hat|bar|tilde))(?=\s*(?:'|$))")
#: Commands that every LaTeX document has. Any other gets a stand-in, for want of its package.
_USUAL_MATH = re.compile(
    "(?:var)?(?:epsilon|theta|phi|rho)|alpha|beta|[gG]amma|[dD]elta|zeta|eta|Theta|kappa|[lL]ambda|"
    "[mn]u|[xX]i|[pP]i|[sS]igma|tau|Phi|chi|[pP]si|[oO]mega|ell|infty|frac|sqrt|sum|min|max|log|"
    "[lgn]eq?|in|to|sim|approx|times|cdot|pm|hat|bar|tilde|left|middle|right|math(?:rm|bf|it|sf|tt|cal)"
)
_STAND_INS = {"text": r"\mbox", "dfrac": r"\frac", "boldsymbol": r"\mathbf"}
#: LaTeX knows these, but refuses them in a formula, or without a package.
_NOT_FOR_MATH = re.compile(
    "[cdkHt]|AA|aa|DH|dh|guil.*|textascii.*|Join|leadsto|mho|(?:un)?[lr]hd|sqsu[bp]set|underbar|"
    "cal|hspace|end.*"
)
_FRACTION = re.compile("([0-9]+)\N{FRACTION SLASH}([0-9]+)")
#: What starts a formula in a spreadsheet, or a comment in a table.
_ACTIVE = re.compile(r"'*[=+\-@#\t\r]")


def to_latex(text: str) -> str:
    r"""Text that pdfLaTeX prints as it is. A letter that it cannot set shows as its code point.

    >>> print(to_latex("50% of my_café, ⅔"))
    50\% of my\_caf\'{e}, $\frac{2}{3}$
    """
    return "".join(map(_latex_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def math_to_latex(formula: str) -> str:
    r"""A formula that matplotlib can set, without its dollar signs, as one that pdfLaTeX can too.

    >>> print(math_to_latex(r"\alpha \geq 5% & é"))
    \alpha \geq 5\% \& {\mbox{\'{e}}}
    """
    tokens = _MATH_TOKEN.findall(_EMPTY_SCRIPT.sub(r"\g<0>{}", formula))
    commands = dict.fromkeys(token[1:] for token in tokens if _is_command(token))
    stand_ins = [
        rf"\providecommand{{\{name}}}{{{_stand_in(name)}}}"
        for name in commands
        if not (_USUAL_MATH.fullmatch(name) or _NOT_FOR_MATH.fullmatch(name))
    ]
    return "".join([*stand_ins, *map(_math_token, tokens)])


def code_point(character: str) -> str:
    return f"<U+{ord(character):04X}>"


def shield(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula.

    >>> shield("=1+1"), unshield(shield("=1+1"))
    ("'=1+1", '=1+1')
    """
    return "'" + name if _ACTIVE.match(name) else name


def unshield(cell: str) -> str:
    """Undo `shield`."""
    return cell[1:] if cell.startswith("'") and _ACTIVE.match(cell) else str(cell)


def _is_command(token: str) -> bool:
    return token.isascii() and token[1:].isalpha()


def _stand_in(command: str) -> str:
    """What a command is defined as in a document that lacks its package."""
    if command.startswith(("math", "operatorname")):
        return r"\mathrm"
    return _STAND_INS.get(command, rf"\mathrm{{{command}}}")


def _math_token(token: str) -> str:
    if _is_command(token):
        return rf"{{\mathrm{{{token[1:]}}}}}" if _NOT_FOR_MATH.fullmatch(token[1:]) else token
    if token.startswith(r"\text{"):
        words = token.removeprefix(r"\text{").removesuffix("}").split(" ")
        return _in_mbox("~".join(map(to_latex, words)))
    if token in ("&", "%", "#"):
        return f"\\{token}"
    is_plain = token.isascii() and token.isprintable()
    if is_plain and (len(token) == 1 or token[1] in "&%#$_{}|,:;! /"):
        return token
    return _in_mbox(to_latex(token[-1]))


def _in_mbox(text: str) -> str:
    return r"{\mbox{" + text + "}}"


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character.isascii() and character.isprintable():
        return character
    if fraction := _FRACTION.fullmatch(unicodedata.normalize("NFKD", character)):
        return rf"$\frac{{{fraction[1]}}}{{{fraction[2]}}}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return to_latex(code_point(character))
