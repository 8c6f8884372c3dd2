"""What argparse lacks: errors without secrets, flags among free words, and lists of ids."""

import argparse
from collections.abc import Callable
from typing import NoReturn


class Parser(argparse.ArgumentParser):
    """A parser whose errors show no secret. They may quote an argument, such as a URI's token."""

    def error(self, message: str) -> NoReturn:
        super().error(hide_secrets(message))


def hide_secrets(text: str) -> str:
    if "://" not in text:  # which saves importing the store, and with it Arrow
        return text
    from pipeline.store.faults import without_secrets

    return without_secrets(text)


def read_remainder(
    options: argparse.Namespace,
    remainder: list[str],
    add_flags: Callable[[argparse.ArgumentParser], None],
) -> list[str] | None:
    """Move the flags in `remainder` into `options`, and return its KEY=VALUE words.

    argparse refuses free words on both sides of a flag. So a command takes everything from the
    first such word as one remainder, and parses it again here. If it asks for help, that is
    printed, and the result is None.
    """
    command: argparse.ArgumentParser = options.parser
    if "-h" in remainder or "--help" in remainder:
        command.print_help()
        return None
    flags = Parser(prog=command.prog, usage=command.usage or argparse.SUPPRESS)
    add_flags(flags)
    _, words = flags.parse_known_args(remainder, options)
    return words


def split_list(text: str) -> list[str]:
    """Split a list of ids at the commas that are not within round brackets.

    >>> split_list("mms_half, exists(efx(alpha=9/10),pareto_optimal)")
    ['mms_half', 'exists(efx(alpha=9/10),pareto_optimal)']
    """
    items = [""]
    depth = 0
    for character in text:
        if character == "(":
            depth += 1
        elif character == ")" and depth:
            depth -= 1
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]
