"""Lists on the command line, whose items may be ids with commas of their own."""


def split_list(text: str) -> list[str]:
    """An item ends at a comma, unless that is within brackets.

    >>> split_list("mms_half, exists(efx(alpha=9/10),pareto_optimal)")
    ['mms_half', 'exists(efx(alpha=9/10),pareto_optimal)']
    """
    items, depth = [""], 0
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
