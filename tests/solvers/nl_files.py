"""Write small .nl files, as text or binary, and measure NLPs by finite differences."""

import struct

import numpy as np


def header(n, m, *, objectives=1, jacobian=0, gradient=0, defined=0):
    return (
        f"g3 1 1 0\t# a test\n {n} {m} {objectives} 0 0\n 0 0\n 0 0\n 0 0 0\n 0 0 0 1\n"
        f" 0 0 0 0 0\n {jacobian} {gradient}\n 0 0\n {defined} 0 0 0 0\n"
    )


def lines(records):
    """Records separated by commas become lines."""
    return "".join(f"{record.strip()}\n" for record in records.split(","))


def unconstrained(tree, n):
    """A free minimisation of a prefix expression, whose tokens are separated by spaces."""
    return header(n, 0) + "O0 0\n" + "\n".join(tree.split()) + "\nb\n" + "3\n" * n


# maximise 7 - (a - 3)^2 - w + c / 2 with w = 2 c + b^2
# subject to a b + w <= 10, 1 <= a + c <= 2, and a <= 5, -1 <= b <= 4, c >= 0.
SAMPLE = header(3, 2, jacobian=5, gradient=3, defined=1) + lines(
    "S0 1 priority, 1 4, S5 1 scale, 0 0.5, V3 1 0, 2 2, o5, v1, s2, C0, o0, o2, v0, v1, v3,"
    "C1, n0, O0 1, o54, 3, l7, o16, o5, o1, v0, n3, n2, o16, v3, d2, 0 0.25, 1 -1.5,"
    "x3, 0 1.5, 1 2, 2 0.5, r, 1 10, 0 1 2, b, 1 5, 0 -1 4, 2 0, k2, 2, 3,"
    "J0 3, 0 0, 1 0, 2 0, J1 2, 0 1, 2 1, G0 3, 0 0, 1 0, 2 0.50"
)


def binary(text, order="<"):
    """The binary form of a file that has no comments after its header."""
    *head, body = text.split("\n", 10)
    head[0], head[5] = "b" + head[0][1:], f" 0 0 {1 if order == '<' else 2} 1"
    out, segment = ["\n".join([*head, ""]).encode()], ""
    for line in body.splitlines():
        if line[0].isalpha() or segment in ("r", "b"):
            key, words = line[0], line[1:].split()
            out.append(key.encode())
            kinds = {"n": "d", "s": "h", "S": "ii"}.get(key, "dd" if key.isdigit() else "iii")
            segment = segment if key.isdigit() else line[:2] if key == "S" else key
        else:
            key, words, kinds = "", line.split(), "ii" if segment == "S0" else "id"
        for kind, word in zip(kinds, words, strict=False):
            out.append(struct.pack(order + kind, float(word) if kind == "d" else int(word)))
        if key == "S":
            out.append(struct.pack(order + "i", len(words[2])) + words[2].encode())
    return b"".join(out)


def dense(pattern, entries, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, pattern, entries)
    return matrix


def matrices(nlp, x, weight, y):
    """The gradient, the Jacobian and the whole symmetric Hessian."""
    gradient, jacobian, hessian = nlp.derivatives(x, weight, y)
    half = dense(nlp.hessian_pattern, hessian, (x.size, x.size))
    jacobian = dense(nlp.jacobian_pattern, jacobian, (y.size, x.size))
    return gradient.copy(), jacobian, half + half.T - np.diag(half.diagonal())


def assert_derivatives_match_differences(nlp, x):
    rng = np.random.default_rng(0)
    y, step, h = rng.normal(size=nlp.lbg.size), rng.normal(size=x.size), 1e-6

    def measure(point):
        gradient, jacobian, _ = matrices(nlp, point, 0.7, y)
        return np.hstack([*nlp.values(point), 0.7 * gradient + y @ jacobian])

    exact = np.hstack([matrix @ step for matrix in matrices(nlp, x, 0.7, y)])
    estimate = (measure(x + h * step) - measure(x - h * step)) / (2 * h)
    assert np.isfinite(exact).all()
    np.testing.assert_allclose(exact, estimate, rtol=1e-6, atol=1e-7 * (1 + abs(exact).max()))
