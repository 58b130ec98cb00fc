import pickle

import casadi as ca
import numpy as np
import pytest

from solvers.problem.arrays import ModelError
from solvers.problem.nlp import NLP
from tests.solvers.nl_files import dense


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_closed_form_survives_pickling(kind):
    x = kind.sym("x", 2)
    nlp = NLP.from_casadi(x, x[0] ** 2 * x[1], [x[0] * x[1], 4], x0=ca.DM([2, 3]), lbg=[0, 1])
    nlp = pickle.loads(pickle.dumps(nlp))
    f, g = nlp.values(nlp.x0)
    gradient, jacobian, hessian = nlp.derivatives(nlp.x0, 2.0, np.array([5.0, 7.0]))
    assert (f, list(g), list(gradient)) == (12, [6, 4], [12, 4])
    assert dense(nlp.jacobian_pattern, jacobian, (2, 2)).tolist() == [[3, 2], [0, 0]]
    assert dense(nlp.hessian_pattern, hessian, (2, 2)).tolist() == [[12, 0], [13, 0]]
    assert nlp.derivatives(nlp.x0).hessian is None


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_constant_objective_and_no_constraints(kind):
    nlp = NLP.from_casadi([kind.sym("a"), kind.sym("b")], 3)
    f, g = nlp.values(nlp.x0)
    gradient, jacobian, hessian = nlp.derivatives(nlp.x0, 1.0, np.zeros(0))
    assert (f, g.size, list(gradient), jacobian.size, hessian.size) == (3, 0, [0, 0], 0, 0)


X = ca.SX.sym("x", 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": 2 * X}, "x must be a column"),
        ({"x": [1.0, 2.0]}, "x must be a column"),
        ({"x": ca.vertcat(X, X)}, "more than once"),
        ({"f": X}, "f must be a scalar"),
        ({"f": "cost"}, "f must be made of"),
        ({"g": ca.MX.sym("z")}, "g must be made of"),
        ({"f": ca.SX.sym("mass")}, "not in x: mass"),
        ({"x0": [1, 2, 3]}, "x0 has 3 entries"),
        ({"x0": np.inf}, r"starting value of x\[0\]"),
        ({"ubx": [1, np.nan]}, r"ubx\[1\] is not a number"),
        ({"ubx": X}, "ubx"),
        ({"lbg": 2, "ubg": 1}, r"No value of g\[0\]"),
        ({"lbx": np.inf}, r"No value of x\[0\]"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ModelError, match=message):
        NLP.from_casadi(**{"x": X, "f": X[0], "g": X[1]} | change)
