"""A mapping's paths and conditions, as functions of a trade and the message that holds it."""

from collections.abc import Callable

from bubblewatch.schemas.feeds import Conditions, Paths

Finder = Callable[[object, object], object]
Test = Callable[[object, object], bool]


def finder(paths: Paths | None) -> Finder:
    """Gives the value at the first of the paths that has one, or None."""
    if isinstance(paths, str):
        return _one_path(paths)
    finders = list(map(_one_path, paths or ()))

    def first(item: object, message: object) -> object:
        for find in finders:
            if (value := find(item, message)) is not None:
                return value
        return None

    return first


def _one_path(path: str) -> Finder:
    steps, from_message = path.removeprefix("$.").split("."), path.startswith("$.")
    if _is_a_key(path):
        return lambda item, _: item.get(path) if isinstance(item, dict) else None
    return lambda item, message: _walk(message if from_message else item, steps)


def _is_a_key(path: str) -> bool:
    return "." not in path and not path.isdecimal() and path != "*"


def _walk(value: object, steps: list[str]) -> object:
    for done, step in enumerate(steps, 1):
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step == "*":
            found = [it for part in value if (it := _walk(part, steps[done:])) is not None]
            joined = [leaf for it in found for leaf in (it if isinstance(it, list) else [it])]
            return joined if found else None
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def _condition(path: str, values: list[str | int | bool]) -> Test:
    """Vendors write a code as 12 or as "12", so either matches. Of a list, one item is enough."""
    find, wanted = _one_path(path), {*values, *(str(value) for value in values if type(value) is int)}
    texts = {value for value in values if isinstance(value, str)}
    wanted |= {int(text) for text in texts if text.isascii() and text.isdecimal()}

    def test(item: object, message: object) -> bool:
        value = find(item, message)
        if value is None or not wanted:
            return value is not None
        try:
            return not wanted.isdisjoint(value) if isinstance(value, list) else value in wanted
        except TypeError:  # an object, or a list of them
            return False

    return test


def any_of(conditions: Conditions) -> Test:
    test, keys = _either([_condition(path, values) for path, values in conditions.items()]), list(conditions)
    if not all(map(_is_a_key, keys)):
        return test
    # Most messages have none of the keys, which is the quickest thing to tell.
    return lambda item, message: (
        isinstance(item, dict) and not item.keys().isdisjoint(keys) and test(item, message)
    )


def all_of(tables: Conditions | list[Conditions]) -> Test:
    """Whether all the conditions of one of the tables hold."""
    if isinstance(tables, list):
        return _either(list(map(all_of, tables)))
    tests = [_condition(path, values) for path, values in tables.items()]
    return tests[0] if len(tests) == 1 else lambda item, message: all(it(item, message) for it in tests)


def _either(tests: list[Test]) -> Test:
    if len(tests) < 2:
        return tests[0] if tests else lambda *_: False
    first, rest = tests[0], _either(tests[1:])
    return lambda item, message: first(item, message) or rest(item, message)
