"""Random Python programs of four inputs, as source text, and how a graph is held against one.

They use what makes Python and NumPy differ from plain arithmetic: flags and counts, `is` and
`match`, integer and boolean arrays, aliases, early returns, and `math` beside NumPy.
"""

import math
import random
import warnings

import numpy as np

import fastrare as fr
from fastrare.backends import cpu
from fastrare.graph.bounds import REACH
from fastrare.graph.nodes import Graph, Node, Untraceable
from fastrare.graph.ties import tie_expression

DIM = 4
FORMS = "named", "point", "batch"
SPREADS = np.repeat([1.0, 2.0, 4.0], 400)[:, None]
NORMALS = np.random.default_rng(0).standard_normal((len(SPREADS), DIM))
CANDIDATES = REACH * np.tanh(SPREADS * NORMALS / REACH)  # as far as a sample can lie
MOST_POINTS = 48


class Writer:
    """Each template's letters are filled in: R a real number, B a truth value, N a count, V a
    vector, F a vector of flags, K a vector of counts, and C a constant."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.form = FORMS[seed % 3]
        self.templates = OF_BATCHES if self.form == "batch" else OF_POINTS
        inputs = {"named": "{}", "point": "x[{}]", "batch": "x[:, {}]"}[self.form]
        self.names = {kind: [] for kind in "RBNVFKZ"}
        self.names["R"] = [
            inputs.format("abcd"[i] if self.form == "named" else i) for i in range(DIM)
        ]
        self.names["V"] = [] if self.form == "named" else ["x"]
        self.count = 0

    def expression(self, kind, depth):
        if kind == "C":
            return repr(self.random.choice([round(self.random.uniform(-2, 2), 3), 0.5, 1.25, 4.5]))
        if self.names[kind] and (depth <= 0 or self.random.random() < 0.35):
            return self.random.choice(self.names[kind][-5:])
        options = self.templates[kind]
        return self.filled(self.random.choice(options if depth > 0 else options[:1]), depth - 1)

    def filled(self, template, depth):
        first, *pieces = template.split("$")
        return first + "".join(self.expression(piece[0], depth) + piece[1:] for piece in pieces)

    def statement(self):
        template, kind = self.random.choice(self.templates["statements"])
        self.count += 1
        text = self.filled(template, 2).replace("@", f"v{self.count}")
        if kind:
            self.names[kind].append(f"v{self.count}")
        return text

    def source(self):
        lines = [self.statement() for _ in range(self.random.randint(1, 5))]
        used = [self.random.choice(self.names[kind][-2:]) for kind in "RBN" if self.names[kind]]
        terms = [f"{k + 0.5} * {name}" for k, name in enumerate(used)]
        lines.append(f"return {' + '.join([*terms, self.expression('R', 2)])}")
        body = "\n".join(lines).replace("\n", "\n    ")
        return f"def g({'a, b, c, d' if self.form == 'named' else 'x'}):\n    {body}\n"


# The first template of each kind ends the recursion.
# fmt: off
OF_POINTS = {
    "R": [
        "$C", "($R + $R)", "($R - $C)", "($R * $C)", "($R * $B)", "($N - $R)", "($R / (1 + $N ** 2))",
        "($R / $N)", "($R ** 2)", "abs($R ** 1.5)", "($R % 0.7)", "($R // 0.7)", "(-$R)", "abs($R)",
        "math.exp(math.sin($R))", "math.sqrt($R + 3)", "math.log(max($R + 2, 0))", "math.fabs($R)",
        "math.atan2($R, 1.5)", "math.hypot($R, $N)", "math.tanh($N)", "np.tanh($R)", "np.sqrt($R + 4)",
        "np.maximum($R, $N)", "np.where($B, $R, $N)", "np.clip($R, -1, 1)", "float($R)", "float($B)",
        "max($R, 0)", "min($R, $R)", "max($R, $C, $N)", "($R if $B else $R)", "round($R, 1)",
        "$V[1]", "$V.sum()", "np.mean($F)", "np.dot($V, $K)", "$V.max().item()", "sum($V.tolist())",
        "math.fsum([$R, $R])", "np.array($R)", "$V[$F].sum()", "max($V)", "($N / 4)",
    ],
    "B": [
        "($R > $C)", "($R <= $R)", "(math.sin($R) > 0.3)", "(float($R) < $C)", "($N >= 2)",
        "($N == 1)", "($B & $B)", "($B | $B)", "($B ^ $B)", "(not $B)", "($B and $B)", "($B or $B)",
        "($B == $B)", "($B is True)", "($B is not False)", "bool($N)", "$F[0]", "$F.any()",
        "all($F)", "np.logical_not($B)", "isinstance($B, bool)", "isinstance($R, float)",
        "(type($N) is int)", "max($B, $B)", "$F.tolist()[2]", "math.isnan($R)", "(-1 < $R < 1)",
    ],
    "N": [
        "($B + $B)", "($B + $B + $B)", "(1 * $B)", "sum([$B, $B, $B])", "($N + $B)", "($N * $N)",
        "(2 - $N)", "($B * $B)", "(~$B)", "int($B)", "(3 * $N // 2)", "((2 + $N) % 2)", "abs(1 * $N)",
        "math.floor(math.sin($R) * 3)", "round(math.cos($R) * 2)", "$F.sum()", "$K[2]", "$K.max()",
        "np.count_nonzero($F)", "np.sum([$B, $B])", "np.add($B, $B)", "(2 ** (1 * $B))", "max($N, 1)",
        "sum(v > 0.2 for v in $V)", "sum(v > 0.2 for v in $V.tolist())", "(1 if $B else 0)",
    ],
    "V": [
        "np.array([$R, $R, $R, 0.5])", "($V * $C)", "($V + $K)", "np.where($F, $V, 0)", "$V[::-1]",
        "np.sin($V)", "np.cumsum($V)", "np.sort($V)", "np.array([max(v, 0) for v in $V])", "($K / 2)",
        "$F.astype(float)", "$V.copy()", "np.asarray($V)", "$V.reshape(2, 2).T.ravel()",
    ],
    "F": [
        "($V > $C)", "np.array([$B, $B, $B, True])", "($F + $F)", "($F * $F)", "(~$F)", "($K > 0)",
        "np.diff($F, prepend=False)", "$K.astype(bool)", "np.zeros_like($F)", "np.sort($F)",
    ],
    "K": [
        "(1 * $F)", "np.where($F, 2, -1)", "np.cumsum($F)", "np.array([$N, $B, 1, 0])", "($K + $F)",
        "($K // 2)", "np.ones_like($K)", "$F.astype(int)", "np.diff($F, append=1)", "np.full(4, $N)",
        "np.clip($V, -3, 3).astype(int)", "np.zeros(4, dtype=int)", "($K % $K)",
    ],
    "statements": [
        ("@ = $R", "R"), ("@ = $B", "B"), ("@ = $B", "B"), ("@ = $N", "N"), ("@ = $V", "V"),
        ("@ = $F", "F"), ("@ = $K", "K"),
        ("if $B:\n    return $R", ""),
        ("if $R > 5:\n    raise ValueError", ""),
        ("if $R > 6:\n    sys.exit()", ""),
        ("@ = $R\nif $B:\n    @ += $N\nelif $B:\n    @ = $C", "R"),
        ("@ = 0\nfor v in ($R, $R, $R):\n    @ += v > $C", "N"),
        ("@ = $B\n@ += $B", "N"),
        ("match $B, $B:\n    case True, True:\n        @ = $R\n    case False, _:\n        @ = $C\n    case _:\n        @ = $N", "R"),
        ("match $N:\n    case 0:\n        @ = $C\n    case 1 | 2:\n        @ = $R\n    case _:\n        @ = -1", "R"),
        ("match $N:\n    case bool():\n        @ = 1\n    case int():\n        @ = 2\n    case _:\n        @ = 3", "N"),
        ("@ = np.array($R + 0.5)\nalias = @\nalias += $R", "R"),
        ("@ = $R\nalias = @\nalias -= $R", "R"),
        ("@ = np.where($B, 1.5, $R)\nalias = @\nalias *= 2", "R"),
        ("@ = $V.copy()\nview = @[1:3]\nview *= $N", "V"),
        ("@ = $V.copy()\n@[$F] = $C", "V"),
        ("@ = $K.copy()\n@[1] = math.sin($R) * 3\n@[$F] = 1.5", "K"),
        ("@ = $F.copy()\n@[0] = $N\n@ += $F", "F"),
        ("@ = np.zeros(4)\n@[2] = $B\n@[:2] += $R", "V"),
    ],
}
OF_BATCHES = {
    "R": [
        "np.full(len(x), $C)", "($R + $R)", "($R - $C)", "($R * $B)", "($N - $R)", "($N / 2)",
        "($R ** 2)", "($R % 0.7)", "np.abs($R)", "np.tanh($R)", "np.sqrt($N + 9.0)", "np.sin($N * 1)",
        "np.maximum($R, $N)", "np.where($B, $R, $N)", "np.clip($R, -1, 1)", "np.round($R, 1)",
        "$V[:, 1]", "$V.sum(axis=1)", "$F.mean(axis=1)", "$K.std(axis=1)", "np.median($K, axis=1)",
        "np.matmul($F, np.arange(4.0))", "np.select([$B, $B], [$R, $N], 0.5)", "$B.astype(float)",
        "np.interp($N, [0, 1, 3], [2, 0, 1])", "np.piecewise($R * 1.0, [$B], [1.5, lambda v: -v])",
        "np.vectorize(lambda v, w: 0.5 * ((v > 0) + (w > 0)))($R, $R)", "np.linalg.norm($F, axis=1)",
        "np.apply_along_axis(lambda row: 1.0 * (row[0] + row[1]), 1, $F)", "(math.pi * $N)",
    ],
    "B": [
        "($R > $C)", "($R <= $R)", "($N >= 2)", "($N == 1)", "($B & $B)", "($B | $B)", "($B ^ $B)",
        "($B + $B)", "($B * $B)", "(~$B)", "$N.astype(bool)", "$F[:, 0]", "$F.any(axis=1)",
        "$F.max(axis=1)", "np.maximum($B, $B)", "np.where($B, $B, False)", "np.zeros_like($B)",
        "np.logical_and($N, $R)", "np.vecdot($F, $F)", "np.full_like($B, 0.5)",
    ],
    "N": [
        "(1 * $B)", "np.where($B, 0, 1)", "($N + $B)", "($N * $N)", "(2 - $N)", "($N // 2)",
        "($N % 2)", "($N // $N)", "$B.astype(int)", "$B.astype(np.int8)", "$F.sum(axis=1)", "$K[:, 2]",
        "$K.max(axis=1)", "np.count_nonzero($F, axis=1)", "sum([$B, $B])", "np.sum([$B, $B], axis=0)",
        "np.clip($R, -3, 3).astype(int)", "np.full_like($N, 1.7)", "np.zeros(len(x), dtype=int)",
        "$F.dot(np.arange(4))", "np.piecewise($N, [$B], [1.5, -2.5])", "np.select([$B], [2], 1)",
        "np.clip($N, 0, 1)", "np.round($N)", "np.sign($N)", "(~$N)", "np.abs($N)", "($N ** 2)",
    ],
    "V": [
        "np.stack([$R, $R, $N, $B], axis=1)", "($V * $C)", "($V + $K)", "np.where($F, $V, 0)",
        "$V[:, ::-1]", "np.cumsum($V, axis=1)", "np.sort($V, axis=1)", "($K / 2)", "np.asarray($V)",
        "($V * $B[:, None])",
    ],
    "F": [
        "($V > $C)", "np.column_stack([$B, $B, $B, $B])", "($F + $F)", "(~$F)", "($K > 0)",
        "np.diff($F, axis=1, prepend=False)", "np.roll($F, 1, axis=1)", "np.sort($F, axis=1)",
        "np.logical_or.accumulate($F, axis=1)",
    ],
    "K": [
        "(1 * $F)", "np.where($F, 2, -1)", "np.cumsum($F, axis=1)", "($K + $F)", "($K // 2)",
        "np.stack([$N, $B, $N, $B], axis=1)", "np.diff($F, axis=1, append=1)", "np.ones_like($K)",
    ],
    "statements": [
        ("@ = $R", "R"), ("@ = $B", "B"), ("@ = $N", "N"), ("@ = $V", "V"), ("@ = $F", "F"),
        ("@ = $K", "K"),
        ("@ = $N.copy()\n@[$B] = $C", "N"),
        ("@ = $N.copy()\nmask = $B\n@[mask] = np.clip($R, -2.5, 2.5)[mask]", "N"),
        ("@ = $B.copy()\n@[$B] = $C", "B"),
        ("@ = $B.copy()\n@ += $B", "B"),
        ("@ = 1 * $B\n@ += $B", "N"),
        ("@ = $R + 0.0\nalias = @\nalias += $N", "R"),
        ("@ = $R + 0.0\nmask = $B\nif mask.any():\n    @[mask] *= $C", "R"),
        ("@ = $R + 0.0\nmask = $B\nif len(@[mask]):\n    @[mask] = $C", "R"),
        ("@ = $V.copy()\ncolumn = @[:, 1]\ncolumn -= $R", "V"),
        ("@ = $V.copy()\ncolumn = @[:, 1].ravel()\ncolumn -= $R", "V"),
        ("@ = $V.copy()\n@[$F] = $C", "V"),
        ("@ = $K.copy()\n@[:, 0] = np.tanh($R) * 2.5\n@[$F] += 1", "K"),
        ("@ = np.zeros((len(x), 4), bool)\n@[:, 1] = $N", "F"),
        ("@ = np.zeros(len(x), int)\nfor column in $F.T:\n    @ += column", "N"),
    ],
}
# fmt: on


def program(seed):
    """Its source, and the problem."""
    writer = Writer(seed)
    source, space = writer.source(), {"__name__": "program", "math": math, "np": np}
    exec(f"import sys\n{source}", space)
    inputs = {name: fr.Normal() for name in "abcd"}
    return source, fr.Problem(space["g"], inputs=inputs, vectorized=writer.form == "batch")


def own_values(problem, x):
    """The program's, called as its author would. NaN where it has none."""

    def at(*args):
        try:
            value = np.asarray(problem.g(*args))
        except (Exception, SystemExit):
            return math.nan
        return math.nan if np.iscomplexobj(value) else value

    with warnings.catch_warnings(action="ignore"):
        if problem._model.vectorized:
            return np.broadcast_to(at(x.copy()), len(x)).astype(float)
        is_named = problem.g.__code__.co_argcount > 1
        return np.array([at(*row.tolist()) if is_named else at(row.copy()) for row in x], float)


def in_each_branch(graph):
    """Points at which the graph's comparisons go in as many different ways as can be."""
    tests = [graph.expr(i) for i, row in enumerate(graph.rows) if row[0] in ("lt", "le", "eq")]
    outcomes = cpu.Kernel(graph, [*tests, 0.0])(CANDIDATES)
    each_way = np.r_[outcomes.argmax(axis=0), outcomes.argmin(axis=0)]
    patterns = np.unique(outcomes @ np.sqrt(2 + np.arange(len(tests) + 1)), return_index=True)[1]
    chosen = np.random.default_rng(0).permutation(patterns)[:MOST_POINTS]
    return CANDIDATES[np.unique(np.r_[each_way, chosen, 0 : len(CANDIDATES) : 100])]


def verdict(seed):
    """ "same", "untraced", or a difference in words. No check stands between tracer and program."""
    source, problem = program(seed)
    graph = Graph()
    try:
        (output,) = problem._model.trace([graph.input(i) for i in range(DIM)]).values[0]
    except Untraceable:
        return "untraced"
    x, graph.limit = in_each_branch(graph), math.inf
    tie = tie_expression(graph, output + 1.0, DIM) if isinstance(output, Node) else 0.0
    (ours, tied), theirs = cpu.Kernel(graph, [output, tie])(x).T, own_values(problem, x)
    # The program itself is asked at a tie, and at the NaN of a program of one point.
    is_asked = (tied > 0) | (np.isnan(ours) & (not problem._model.vectorized))
    differs = ~(is_asked | np.isclose(ours, theirs, 1e-9, 1e-9, equal_nan=True))
    if not differs.any():
        return "same"
    i = differs.argmax()
    return f"{source}at {x[i].tolist()} is {theirs[i]}, and its graph {ours[i]} (seed {seed})"
