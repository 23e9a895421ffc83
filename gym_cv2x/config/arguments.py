"""Names that carry numbers, as in "topk:3,keep=0.8"."""

from collections.abc import Sequence

from gym_cv2x.errors import InputError, unknown_name


def keywords_in(
    arguments: str, names: Sequence[str], others: Sequence[str] = ()
) -> dict[str, float | None]:
    """`arguments` is "30" or "3,keep=0.8": values by name, or the first of `names` without."""
    keywords: dict[str, float | None] = {}
    for position, argument in enumerate(arguments.split(",") if arguments else []):
        name, _, value = (part.strip() for part in argument.rpartition("="))
        if not names and not (name and others):
            raise InputError("It takes no argument.")
        if not name and (position > 0 or names[0] == "keep"):
            unused = [each for each in names if each not in keywords] or names
            raise InputError(f"To say what {value} is, name it: {unused[0]}={value}.")
        name = name or names[0]
        if name not in (*names, *others):
            raise unknown_name("argument", name, [*names, *others])
        if name in keywords:
            raise InputError(f"{name} is given twice.")
        keywords[name] = _number(name, value)
    return keywords


def _number(name: str, text: str) -> float | None:
    try:
        return None if text.lower() in ("none", "off") else float(text)
    except ValueError:
        raise InputError(f"{name} must be a number, not {text!r}.") from None
