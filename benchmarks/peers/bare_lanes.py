"""The least that an exact loop in vector lanes can do, in numba: a yardstick for our ensembles.

It makes one path in each lane, with rates of mass action. It keeps no rows and no peaks, checks nothing, starts no
second path in a lane, and has a cheaper generator than ours (xoshiro256+).
"""

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

LANES = 32

_NEXT_UNIT = [  # a draw from [1, 2)
    "unit = as_float(((a + d) >> U(12)) | U(0x3FF0000000000000))",
    "shifted = b << U(17)",
    "c ^= a",
    "d ^= b",
    "b ^= c",
    "a ^= d",
    "c ^= shifted",
    "d = (d << U(45)) | (d >> U(19))",
]
_WAIT = [  # −log(2 − unit), by the series of artanh
    "bits = as_word(2.0 - unit) + U(0x00095F619980C433)",
    "exponent = as_float((bits >> U(52)) | U(0x4330000000000000)) - 4503599627371519.0",
    "mantissa = as_float((bits & U(0x000FFFFFFFFFFFFF)) + U(0x3FE6A09E667F3BCD))",
    "z = (mantissa - 1) / (mantissa + 1)",
    "series = 1 / 19",
    *(f"series = 1 / {n} + z * z * series" for n in range(17, 0, -2)),
    "wait = -exponent * 0.6931471805599453 - 2 * z * series",
]


def bare_lanes(initial, reactions, until):
    """Return a function that makes LANES paths, and counts their events.

    Each of the ``reactions`` is a constant, the names of its reactants, and those of its products.
    """
    scope = {"U": np.uint64, "as_float": _as_float, "as_word": _as_word}
    exec(_source(list(initial), reactions), scope)
    kernel = njit(error_model="numpy", fastmath={"contract"})(scope["run"])
    constants = tuple(constant for constant, _, _ in reactions)

    def paths():
        cells = np.repeat([*map(float, initial.values()), 0.0], LANES)
        words = np.random.default_rng(1).integers(0, 2**64, 4 * LANES, np.uint64)
        return kernel(cells, words, constants, float(until))

    return paths


def _source(states, reactions):
    places = {f"x{m}": f"cells[{m * LANES} + lane]" for m in range(len(states))}
    places["t"] = f"cells[{len(states) * LANES} + lane]"
    places |= {word: f"words[{j * LANES} + lane]" for j, word in enumerate("abcd")}
    step = [f"{variable} = {place}" for variable, place in places.items()]
    for k, (_, reactants, _) in enumerate(reactions):
        rate = " * ".join([f"constants[{k}]", *(f"x{states.index(state)}" for state in reactants)])
        step.append(f"sum{k} = sum{k - 1} + {rate}" if k else f"sum0 = {rate}")
    total = f"sum{len(reactions) - 1}"
    step += [*_NEXT_UNIT, *_WAIT, f"t += wait / {total}", "live = t < until", "fired += live"]
    step += [*_NEXT_UNIT, f"target = (unit - 1.0) * {total}"]
    for k, (_, reactants, products) in enumerate(reactions):
        step.append(f"below{k} = 1.0 if live & (target < sum{k}) else 0.0")
        step.append(f"picked{k} = below{k} - below{k - 1}" if k else "picked0 = below0")
        for m, state in enumerate(states):
            if change := products.count(state) - reactants.count(state):
                step.append(f"x{m} += {change}.0 * picked{k}")
    step += [f"{place} = {variable}" for variable, place in places.items()]
    lines = [
        "def run(cells, words, constants, until):",
        "    events = 0",
        "    while True:",
        "        fired = 0",
        f"        for lane in range({LANES}):",
        *(f"            {line}" for line in step),
        "        if fired == 0:",
        "            return events",
        "        events += fired",
    ]
    return "\n".join(lines)


def _bitcast(context, builder, signature, arguments):
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _as_float(typing_context, word):
    return types.float64(types.uint64), _bitcast


@intrinsic
def _as_word(typing_context, number):
    return types.uint64(types.float64), _bitcast
