"""Random small netlists with a Monte Carlo loop, and both ways to sample their output y."""

import random
import re
import subprocess

import numpy as np
from scipy import stats

import fastrare as fr

DRAWS = [
    "agauss({mean},{spread},1)",
    "agauss({mean},3*{spread},3)",
    "gauss({mean},0.05,1)",
    "aunif({mean},2*{spread})",
    "unif({mean},0.1)",
    "limit({mean},{spread})",
    "{mean}+agauss(0,{spread}/sqrt(w),1)",
    "agauss({mean},{spread}*w/2*-1**2,1)",
]
# Resistors in series from a to b. @ is a fresh name, and D a draw.
PARTS = [
    "r@ a b {D}",
    ".param p@={D} // of one device\nr@ a b {p@}",
    ".subckt s@ p n\n.param e={D}\nr1 p m {e}\nr2 m n {e}\n.ends\nx@ a b s@",
    ".subckt s@ p n\n.param e={D} k={2*e}\nr1 p m {k}\nr2 m n {k}\n.ends\nx@ a b s@",
    ".subckt s@ p n e={D}\nr1 p m {e}\nr2 m n {2*e}\n.ends\nx@ a b s@ e=5",
    ".subckt s@ p n r=1\nr1 p m {r}\nr2 m n {r}\n.ends\nx@ a b s@ r={D}",
    ".subckt s@ p n\n.param e={D}\n.param f={e+agauss(0,30,1)}\nr1 p m {f}\nr2 m n {f}\n.ends\n"
    "x@ a m@ s@\nxx@ m@ b s@",
    ".subckt s@ p n\n.param e={D}\n.model m r rsh={e}\nr1 p m m l=1u w=1u\nr2 m n m l=1u w=1u\n.ends\n"
    "x@ a b s@",
    ".if (w > 1.5)\nr@ a b {D}\n.else\nr@ a b {D}\n.endif",
]
# Commands before the loop, before the analysis, and after the output. They change r0, which is 1k.
CHANGES = [
    ("", "", ""),
    ("", "alter r0 = 1k + 80*sgauss(0)", ""),
    ("let nominal = @r0[resistance]", "alter r0 = nominal*(1 + 0.1*sgauss(0))", ""),
    ("define spread(a, b) (a + b*sunif(0))", "alter r0 = spread(1k, 200)", ""),
    ("", "let d = 90*sgauss(0) | alter r0 = 1k + d + d", ""),
    ("", "if run > 0 | alter r0 = 1k + 100*exponential(1) | end", ""),
    ("", "", "let d = sgauss(0) | alter r0 = 1k + 120*d"),
    ("alter r0 = 3k", "", ""),
    ("", "if sgauss(0) > 0 | alter r0 = 1.3k | end", ""),
]
ANALYSES = [
    "op | let y = v(n0)",
    "dc v1 0 1 0.25 | meas dc y max v(n0)",
    "dc v1 0 1 0.01 | meas dc half when v(n0)=0.4 | let y = 0.4 / half",
    "let const.y = 0 | foreach level 0.5 1 | alter v1 dc = $level | op | "
    "if v(n0) > const.y | let const.y = v(n0) | end | end",
    "let const.k = 0 | while k < 2 | alter v1 dc = 1 + k | op | "
    "let const.each[k] = v(n0) | let const.k = k + 1 | end | let y = each[1] - each[0]",
]
BOOK_KEEPING = ["", "set run = $&run", "set run = $&run | set appendwrite", "set dt = $curplot"]
LOOPS = ["dowhile run < {n}", "while run < {n}", "repeat {n}"]


def netlist(seed, passes):
    pick = random.Random(seed)

    def draw(_):
        return pick.choice(DRAWS).format(mean=pick.choice(["1k", 800]), spread=pick.randint(20, 60))

    count = pick.randint(1, 3)
    cards = [
        f".param w={pick.choice([1, 2, 4])}",
        "v1 c 0 1",
        "g1 0 n0 c 0 1m",
        f"r0 n{count} 0 1k",
    ]
    for i in range(count):
        part = re.sub("D", draw, pick.choice(PARTS)).replace("@", str(i + 1))
        cards.append(re.sub(r" b\b", f" n{i + 1}", re.sub(r" a\b", f" n{i}", part)))
    before, set_up, afterwards = pick.choice(CHANGES)
    analysis = pick.choice(ANALYSES)
    declared = "let y = 0 | let k = 0 | let each = unitvec(2)" if "const." in analysis else ""
    first, last = pick.choice([("reset", ""), ("", "reset")]) if not afterwards else ("", "reset")
    commands = [
        "setseed 1 | let run = 0", declared, before, pick.choice(LOOPS).format(n=passes), first, set_up,
        analysis, "print y", pick.choice(BOOK_KEEPING), last, afterwards,
        "destroy all | let run = run + 1 | end | quit",
    ]  # fmt: skip
    control = " | ".join(filter(None, commands)).replace(" | ", "\n")
    return "\n".join(["random", *cards, ".control", control, ".endc", ".end", ""])


def p_value(seed, folder, samples):
    """Of the Kolmogorov-Smirnov test that fastrare's samples and ngspice's own have one law."""
    (path := folder / "a.cir").write_text(netlist(seed, samples + 1))
    log = subprocess.run(["ngspice", "-b", path], capture_output=True, text=True).stdout
    own = np.array(re.findall(r"^y = (\S+)", log, re.M), float)[1:]  # the first may be nominal
    assert len(own) == samples, log[-200:]
    problem = fr.Problem(fr.Ngspice(path, outputs=["y"]), fails_above=0)
    result = fr.golden(problem, samples, rng=seed, keep_failures=samples)
    assert {warning.code for warning in result.warnings} <= {"few-failures"}, result.warnings
    names = problem.input_names
    ours = [problem.g(**dict(zip(names, x, strict=True)))["y"] for x in result.failures.tolist()]
    return stats.ks_2samp(np.round(own, 4), np.round(ours, 4)).pvalue
