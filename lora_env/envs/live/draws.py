"""A round's random numbers for a whole batch, in compiled code.

The released episodes are defined by NumPy's `Generator` on PCG64. Calling it for each environment
takes a third of a round's time and holds Python's lock, so these kernels continue the same streams
themselves, by the published algorithms. A test compares the two draw for draw.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from lora_env.arrays import FloatArray, IntArray
from lora_env.compiled import inlined, kernel, subroutine

Words = NDArray[np.uint64]
Wide = tuple[np.uint64, np.uint64]  # a number of 128 bits
_HIGH, _LOW, _ADDED_HIGH, _ADDED_LOW = range(4)  # of a stream: its state, and its increment
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645  # PCG64's (O'Neill, 2014)
_LAYERS, _TAIL = 256, 3.6541528853610088  # of the ziggurat (Marsaglia and Tsang, 2000)


def stream_of(rng: np.random.Generator) -> list[int]:
    """The generator's position, as a row of `streams`."""
    state = rng.bit_generator.state["state"]
    return [*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64)]


def catch_up(rng: np.random.Generator, stream: Words) -> None:
    """Move the generator on to where the kernels have left its `stream`."""
    state = dict(rng.bit_generator.state)
    state["state"]["state"] = int(stream[_HIGH]) << 64 | int(stream[_LOW])
    rng.bit_generator.state = state


def _ziggurat() -> FloatArray:
    """For each layer under the normal density: its width, the width above it, and its floor."""
    density = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * density + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [_TAIL]
    while len(widths) < _LAYERS - 1:
        widths.append(
            math.sqrt(-2 * math.log(area / widths[-1] + math.exp(-(widths[-1] ** 2) / 2)))
        )
    rising = np.array([0, *reversed(widths)])
    base = [area / density, *rising[1:]], [_TAIL, *rising[:-1]]  # layer 0 is the base and the tail
    return np.column_stack([*base, np.exp(-(rising**2) / 2)]).copy()


_ZIGGURAT = _ziggurat()


def _define_multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c` modulo 2**128, each a pair of a high and a low word. Numba lacks such numbers."""

    def generate(context: Any, builder: Any, signature: Any, pairs: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)

        def joined(pair: Any) -> Any:
            high, low = (builder.zext(builder.extract_value(pair, k), wide) for k in (0, 1))
            return builder.or_(builder.shl(high, wide(64)), low)

        a, b, c = map(joined, pairs)
        result = builder.add(builder.mul(a, b), c)
        halves = builder.trunc(builder.lshr(result, wide(64)), word), builder.trunc(result, word)
        return context.make_tuple(builder, signature.return_type, halves)

    pair = types.UniTuple(types.uint64, 2)
    return pair(pair, pair, pair), generate


def _plain_multiply_add(*pairs: Wide) -> Wide:
    """The same for NUMBA_DISABLE_JIT."""
    a, b, c = (int(high) << 64 | int(low) for high, low in pairs)
    return _wide(a * b + c)


def _wide(number: int) -> Wide:
    high, low = divmod(number % 2**128, 2**64)
    return np.uint64(high), np.uint64(low)


_multiply_add = cast(
    Callable[[Wide, Wide, Wide], Wide],
    _plain_multiply_add if getattr(config, "DISABLE_JIT", 0) else intrinsic(_define_multiply_add),
)
_ONE_STEP, _TWO_STEPS = _wide(_MULTIPLIER), _wide(_MULTIPLIER**2)


@inlined
def _output(state: Wide) -> np.uint64:
    """A state's random word: its halves mixed, and rotated by its top six bits."""
    mixed, turn = state[0] ^ state[1], state[0] >> np.uint64(58)
    return (mixed >> turn) | (mixed << ((np.uint64(64) - turn) & np.uint64(63)))


@inlined
def uniform(word: np.uint64) -> float:
    """What `Generator.random` makes of a word."""
    return float(np.int64(word >> np.uint64(11)) * 2.0**-53)


@subroutine
def _next_word(stream: Words) -> np.uint64:
    added = stream[_ADDED_HIGH], stream[_ADDED_LOW]
    state = _multiply_add((stream[_HIGH], stream[_LOW]), _ONE_STEP, added)
    stream[_HIGH], stream[_LOW] = state
    return _output(state)


@subroutine
def _next_normal(stream: Words) -> float:
    while True:
        word = np.int64(_next_word(stream))
        layer, size = word & (_LAYERS - 1), (word >> 9) & (2**52 - 1)
        x, sign = size * 2.0**-52 * _ZIGGURAT[layer, 0], 1 - 2 * (word >> 8 & 1)
        if x < _ZIGGURAT[layer, 1]:
            return float(sign * x)
        while layer == 0:
            beyond = -math.log1p(-uniform(_next_word(stream))) / _TAIL
            if -2 * math.log1p(-uniform(_next_word(stream))) > beyond * beyond:
                return float((1 - 2 * (size >> 8 & 1)) * (_TAIL + beyond))
        floor, ceiling = _ZIGGURAT[layer, 2], _ZIGGURAT[layer - 1, 2]
        if floor + (ceiling - floor) * uniform(_next_word(stream)) < math.exp(-x * x / 2):
            return float(sign * x)


@kernel
def draw_normals(streams: Words, normals: FloatArray, envs: IntArray) -> None:
    """Fill these environments' rows of `normals` from `streams` [env, 4]."""
    for row in range(len(envs)):
        for index in range(normals.shape[1]):
            normals[envs[row], index] = _next_normal(streams[envs[row]])


@kernel
def draw_words(streams: Words, words: Words, envs: IntArray) -> None:
    """Fill these environments' rows of `words` from `streams` [env, 4].

    The words come in pairs, from two states that each take double steps. That is almost twice as
    fast, since neither multiplication has to wait for the other.
    """
    for row in range(len(envs)):
        env, stream = envs[row], streams[envs[row]]
        added, even = (stream[_ADDED_HIGH], stream[_ADDED_LOW]), (stream[_HIGH], stream[_LOW])
        odd, added_twice = (
            _multiply_add(even, _ONE_STEP, added),
            _multiply_add(added, _ONE_STEP, added),
        )
        for pair in range(words.shape[1] // 2):
            even = _multiply_add(even, _TWO_STEPS, added_twice)
            words[env, 2 * pair], words[env, 2 * pair + 1] = _output(odd), _output(even)
            odd = _multiply_add(odd, _TWO_STEPS, added_twice)
        stream[_HIGH], stream[_LOW] = even
