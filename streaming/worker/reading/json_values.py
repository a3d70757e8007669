"""Kernels that read one JSON value each, and give up on whatever is unusual in the least.

Each takes the position of the value's first byte, and returns the one after its last. To give up it returns
`given_up(text)`, the place of the zeros that end the text. No reader passes a zero, or looks further ahead
than there are zeros, so none runs off the end, and every later one gives up too.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, register_jitable

from bubblewatch.engine.numerics.periods import DAY, SECOND
from bubblewatch.engine.numerics.texts import PADDING, Text

Function = TypeVar("Function", bound=Callable[..., Any])


def inlined(function: Function) -> Function:
    """Compiled only into its callers. Called, these would spend their time copying arguments."""
    return cast(Function, register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function))


SPACE, QUOTE, BACKSLASH, COMMA, COLON = b' "\\,:'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY = b"{}[]"
_ZERO, _POINT, _PLUS, _MINUS, _SMALL_E, _SMALL_U, _SMALL_D, _T, _Z = b"0.+-eudTZ"
_LOWER_CASE = 0x20
_ESCAPES = tuple(b'"\\/bfnrt')
_HEX = tuple(b"0123456789abcdefABCDEF")
_TRUE, _FALSE, _NULL = (tuple(word) for word in (b"true", b"false", b"null"))
# For working on eight bytes at once: a one in each, and each one's top bit.
_ONES = 0x0101_0101_0101_0101
_TOPS = 0x80 * _ONES - 2**64
LONG_WORD = -1
_SPACES = sum(1 << value for value in b" \t\n\r")  # a bit for each
_PADDING_BYTES = len(PADDING)
_DEEPEST = 8
_MOST_DIGITS = 18
_POWERS = np.array([float(10**n) for n in range(23)])  # those that a double holds exactly
_WHOLE_POWERS = 10 ** np.arange(9)
_DAYS_BEFORE = np.cumsum([0, 0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])  # each month, from 1 to 13
_DAYS_TO_1970 = 719_162


def packed(word: str) -> int:
    """Up to eight letters as one number, which is how `eight` and `read_word` tell of them."""
    return int.from_bytes(word.encode(), "little")


def _load_eight(typing_context: Any, text: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, place = context.make_array(text)(context, builder, arguments[0]), arguments[1]
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, builder.add(place, place.type(7)), array.nitems)
        address = builder.bitcast(builder.gep(array.data, [place]), place.type.as_pointer())
        return builder.load(address, align=1)

    return types.int64(text, types.int64), generate


# The eight bytes from a position on, the first lowest. They may reach into the padding, but not beyond.
eight = intrinsic(_load_eight)


@inlined
def first_bytes(letters: int, count: int) -> int:
    """Of eight, where `count` is less."""
    return letters & ((1 << 8 * count) - 1)


@inlined
def _first_marked(marks: int) -> int:
    """Which of eight bytes is the first to have its top bit set; 8 if none has."""
    return int(trailing_zeros(marks & _TOPS)) >> 3


@inlined
def given_up(text: Text) -> int:
    return text.size - _PADDING_BYTES


@inlined
def byte(text: Text, at: int) -> int:
    return int(np.int64(text[np.uint64(at)]))  # unsigned, which spares a test for a negative index


@inlined
def is_space(value: int) -> bool:
    return value <= SPACE and bool(_SPACES >> value & 1)


@inlined
def past_spaces(text: Text, at: int) -> int:
    while is_space(byte(text, at)):
        at += 1
    return at


@inlined
def past(text: Text, at: int, wanted: int) -> int:
    return at + 1 if byte(text, at) == wanted else given_up(text)


@inlined
def past_colon(text: Text, at: int) -> int:
    if byte(text, at) != COLON:
        at = past_spaces(text, at)
    return past_spaces(text, past(text, at, COLON))


@inlined
def _digit(text: Text, at: int) -> int:
    """Over 9 for any other byte."""
    return (byte(text, at) - _ZERO) & 0xFF


@inlined
def _past_plain(text: Text, at: int) -> int:
    """Past the bytes that stand for themselves in a string. One that is below another borrows on subtraction."""
    while True:
        letters = eight(text, at)
        quotes, backslashes = letters ^ QUOTE * _ONES, letters ^ BACKSLASH * _ONES
        plain = _first_marked(
            ((quotes - _ONES) | (backslashes - _ONES) | (letters - SPACE * _ONES)) & ~letters
        )
        if plain < 8:
            return at + plain
        at += 8


@inlined
def read_word(text: Text, at: int) -> tuple[int, int]:
    """A string without escapes: `packed`, or LONG_WORD if it has eight bytes or more."""
    at = past(text, at, QUOTE)
    end = _past_plain(text, at)
    return first_bytes(eight(text, at), end - at) if end - at < 8 else LONG_WORD, past(text, end, QUOTE)


@inlined
def past_string(text: Text, at: int) -> int:
    at = past(text, at, QUOTE)
    while True:
        at = _past_plain(text, at)
        if byte(text, at) != BACKSLASH:
            return past(text, at, QUOTE)
        at = _past_escape(text, at + 1)


@inlined
def _past_escape(text: Text, at: int) -> int:
    if byte(text, at) in _ESCAPES:
        return at + 1
    if byte(text, at) != _SMALL_U or byte(text, at + 1) | _LOWER_CASE == _SMALL_D:  # perhaps half of a pair
        return given_up(text)
    for place in range(at + 1, at + 5):
        if byte(text, place) not in _HEX:
            return given_up(text)
    return at + 5


@inlined
def _eight_digits(digits: int) -> int:
    """The number whose digits these bytes are. Neighbours are joined into pairs, then fours, then all."""
    pairs = (digits * 10 + (digits >> 8)) & 0x00FF_00FF_00FF_00FF
    fours = (pairs * 100 + (pairs >> 16)) & 0x0000_FFFF_0000_FFFF
    return (fours * 10_000 + (fours >> 32)) & 0xFFFF_FFFF


@inlined
def _read_digits(text: Text, at: int, value: int) -> tuple[int, int]:
    """One or more, appended to `value`, which overflows if they are too many."""
    first, count = at, 8
    while count == 8:
        digits = eight(text, at) ^ _ZERO * _ONES
        count = _first_marked(digits | (digits + 0x76 * _ONES))
        if count:
            value = value * _WHOLE_POWERS[np.uint64(count)] + _eight_digits(digits << 64 - 8 * count)
            at += count
    return value, at if at > first else given_up(text)


@inlined
def _read_decimal(text: Text, at: int) -> tuple[int, int, int]:
    """A number without its sign: its digits, or -1 if they are too many, and their power of ten."""
    first = at  # of the digits that count
    if byte(text, at) == _ZERO:
        digits, at = 0, at + 1
    else:
        digits, at = _read_digits(text, at, 0)
    power = 0
    if byte(text, at) == _POINT:
        digits, end = _read_digits(text, at + 1, digits)
        power, at = at + 1 - end, end
    if at - first > _MOST_DIGITS:
        while first < at and (byte(text, first) == _ZERO or byte(text, first) == _POINT):
            first += 1
        has_point = first < at + power - 1 and power < 0
        digits = digits if at - first - has_point <= _MOST_DIGITS else -1
    if byte(text, at) | _LOWER_CASE == _SMALL_E:
        sign = byte(text, at + 1)
        exponent, end = _read_digits(text, at + 1 + (sign in (_PLUS, _MINUS)), 0)
        digits = digits if end - at <= _MOST_DIGITS else -1
        power, at = power + (-exponent if sign == _MINUS else exponent), end
    return digits, power, at


@inlined
def _halves(value: float) -> tuple[float, float]:
    scaled = value * 134_217_729.0
    high = scaled - (scaled - value)
    return high, value - high


@inlined
def _long_quotient(digits: int, divisor: float) -> float:
    """Correctly rounded although a double cannot hold `digits`, or NaN if that is too close to call.

    The remainder of a first quotient is found exactly with the product of Dekker (1971), and corrects it.
    """
    rounded = float(digits)
    quotient = rounded / divisor
    product, (a, b), (c, d) = quotient * divisor, _halves(quotient), _halves(divisor)
    lost = ((a * c - product) + a * d + b * c) + b * d
    correction = ((rounded - product) + (digits - np.int64(rounded)) - lost) / divisor
    above, below = quotient + correction * (1 + 1e-9), quotient + correction * (1 - 1e-9)
    return float(above if above == below else np.nan)


@inlined
def read_number(text: Text, at: int) -> tuple[float, int]:
    """The nearest double. Where digits and power are both exact one operation gives it (Clinger, 1990)."""
    is_negative = byte(text, at) == _MINUS
    digits, power, at = _read_decimal(text, at + is_negative)
    if digits < 0 or abs(power) >= _POWERS.size or (is_negative and digits == 0):
        return 0.0, given_up(text)
    if digits <= 2**53:
        value = digits / _POWERS[-power] if power < 0 else digits * _POWERS[power]
    else:
        value = _long_quotient(digits, _POWERS[-power]) if power <= 0 else np.nan
    return -value if is_negative else value, at if value == value else given_up(text)


@inlined
def _two_digits(text: Text, at: int) -> int:
    """Too large for any part of a time if they are not digits."""
    tens, ones = _digit(text, at), _digit(text, at + 1)
    return 10 * tens + ones if max(tens, ones) <= 9 else 10_000


@inlined
def read_iso_time(text: Text, at: int) -> tuple[int, int]:
    """Epoch milliseconds of a string with a date, a time to the second or finer, and perhaps a zone."""
    year = 100 * _two_digits(text, at + 1) + _two_digits(text, at + 3)
    month, day = _two_digits(text, at + 6), _two_digits(text, at + 9)
    hour, minute, second = _two_digits(text, at + 12), _two_digits(text, at + 15), _two_digits(text, at + 18)
    if not (
        byte(text, at + 5) == byte(text, at + 8) == _MINUS
        and byte(text, at + 11) in (_T, SPACE)
        and byte(text, at + 14) == byte(text, at + 17) == COLON
        and 1000 <= year <= 9000
        and 1 <= month <= 12
        and hour <= 23
        and max(minute, second) <= 59
    ):
        return 0, given_up(text)
    is_leap = year & 3 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not 1 <= day <= _DAYS_BEFORE[month + 1] - _DAYS_BEFORE[month] + (is_leap and month == 2):
        return 0, given_up(text)
    years = year - 1
    days = 365 * years + years // 4 - years // 100 + years // 400 - _DAYS_TO_1970
    days += _DAYS_BEFORE[month] + (is_leap and month > 2) + day - 1
    ts, at = days * DAY + ((hour * 60 + minute) * 60 + second) * SECOND, at + 20
    if byte(text, at) == _POINT and _digit(text, at + 1) <= 9:
        at, worth = at + 1, 100
        while _digit(text, at) <= 9:
            ts, at, worth = ts + worth * _digit(text, at), at + 1, worth // 10
    ahead, at = _read_zone(text, at)
    return int(ts - ahead), past(text, at, QUOTE)


@inlined
def _read_zone(text: Text, at: int) -> tuple[int, int]:
    sign = byte(text, at)
    if sign not in (_PLUS, _MINUS):
        return 0, at + (sign == _Z)
    place = at + 3 + (byte(text, at + 3) == COLON)
    hours, minutes = _two_digits(text, at + 1), _two_digits(text, place)
    if hours > 23 or minutes > 59:
        return 0, given_up(text)
    return (hours * 60 + minutes) * 60 * (SECOND if sign == _PLUS else -SECOND), place + 2


@inlined
def _past_letters(text: Text, at: int, letters: tuple[int, ...]) -> int:
    for letter in letters:
        at = past(text, at, letter)
    return at


@inlined
def _past_scalar(text: Text, at: int) -> int:
    first = byte(text, at)
    if first == QUOTE:
        return past_string(text, at)
    if first == _TRUE[0]:
        return _past_letters(text, at, _TRUE)
    if first == _FALSE[0]:
        return _past_letters(text, at, _FALSE)
    if first == _NULL[0]:
        return _past_letters(text, at, _NULL)
    return _read_decimal(text, at + (first == _MINUS))[-1]


@inlined
def past_value(text: Text, at: int) -> int:
    """Any value, which is checked and not kept."""
    inside, is_expected = 1, True  # after the first, a bit for each open object (1) or array (0)
    while inside > 1 or is_expected:
        first = byte(text, at)
        if is_expected and first != OPEN_OBJECT and first != OPEN_ARRAY:
            at, is_expected = _past_scalar(text, at), False
            continue
        if is_expected and inside < 1 << _DEEPEST:
            inside, at = inside << 1 | (first == OPEN_OBJECT), past_spaces(text, at + 1)
            is_expected = byte(text, at) != (CLOSE_OBJECT if inside & 1 else CLOSE_ARRAY)
        elif first == COMMA:
            at, is_expected = past_spaces(text, at + 1), True
        elif first == (CLOSE_OBJECT if inside & 1 else CLOSE_ARRAY):
            inside, at = inside >> 1, at + 1
        elif is_space(first):
            at += 1
        else:
            return given_up(text)
        if is_expected and inside & 1:
            at = past_colon(text, past_string(text, at))
    return at
