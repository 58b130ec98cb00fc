"""Files that are not sound get a one-line error."""

import numpy as np
import pytest

from solvers.nl import read_nl
from solvers.problem.arrays import ModelError
from tests.solvers.nl_files import SAMPLE, binary, unconstrained

FORMS = pytest.mark.parametrize("data", [SAMPLE.encode(), binary(SAMPLE)], ids=["text", "binary"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.nl"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g3 1", "var x", "line 1: an .nl file starts with"),
        (" 3 2 1 0 0", " 3000000000000 2 1 0 0", "line 2: the header claims 3000000000000"),
        (" 3 2 1 0 0", " -3 2 1 0 0", "line 2: .*negative"),
        (" 3 2 1 0 0", " 3 2 1 0 0 1", "line 2: logical constraints"),
        (" 3 2 1 0 0\n 0 0", " 3 2 1 0 0\n 0 0 1 0", "line 3: complementarity"),
        (" 0 0 0 1\n", " 0 1 0 1\n", "line 6: imported functions"),
        (" 0 0 0 0 0\n", " 0 0 0 2 0\n", "line 7: integer or binary variables"),
        (" 1 0 0 0 0\n", " 99999999999 0 0 0 0\n", "line 10: the header claims"),
        ("priority", "sosno", "line 11: special ordered sets"),
        ("o5\nv1", "o99\nv1", "line 17: operator o99"),
        ("o5\nv1", "o5\nv3", "line 18: variable v3 is not defined"),
        ("n3\n", "n3,5\n", "line 36: expected a number, found '3,5'"),
        ("n3\n", "nnan\n", "line 36: expected a number"),
        ("C1\n", "C0\n", "line 26: segment C0 appears twice"),
        ("C1\n", "C2\n", "line 26: .* segment C2"),
        ("C1\nn0\n", "", "segment C1 is missing"),
        ("o54\n3", "o54\n-3", "cannot have -3 operands"),
        ("1 10\n", "5 1 2\n", "line 48: complementarity"),
        ("0 -1 4", "0 5 4", r"No value of x\[1\]"),
        ("J1 2\n0 1", "J1 2\n3 1", "index 3 is not between 0 and 2"),
        ("J1 2\n0 1\n", "J1 1\n", "J segments have 4 entries where the header has 5"),
    ],
)
def test_cause_and_position(path, old, new, message):
    assert old in SAMPLE
    path.write_text(SAMPLE.replace(old, new))
    with pytest.raises(ModelError, match=f"model.nl.*{message}"):
        read_nl(path)


def test_unreadable_paths(path):
    for target in (path, path.parent):
        with pytest.raises(ModelError, match="Cannot read"):
            read_nl(target)


def test_hessian_too_large_to_store(path):
    n = 20_000
    path.write_text(unconstrained(f"o44 o54 {n} " + " ".join(f"v{i}" for i in range(n)), n))
    with pytest.raises(ModelError, match="long sum"):
        read_nl(path)


@FORMS
def test_every_truncation_is_detected(path, data):
    for size in range(len(data)):
        path.write_bytes(data[:size])
        with pytest.raises(ModelError, match=r"model.nl, (line|byte) \d+: "):
            read_nl(path)


@FORMS
def test_mutated_file_loads_or_is_refused(path, data):
    rng = np.random.default_rng(0)
    pieces = [b"", b"\n", b" ", b"-", b"9" * 30, b"e999", b"\xff", b"\0", b"\x7f", b"#"]
    pieces += [bytes([byte]) for byte in b"0123456789onvCOVJGSrbxdk"]
    loaded = 0
    for _ in range(1500):
        mutant = bytearray(data)
        for at in rng.integers(len(data), size=rng.integers(1, 3)):
            mutant[at : at + rng.integers(3)] = pieces[rng.integers(len(pieces))]
        path.write_bytes(mutant)
        try:
            nlp = read_nl(path)
        except ModelError as error:
            assert len(str(error).splitlines()) == 1
        else:
            loaded += 1
            assert nlp.values(nlp.x0)[1].shape == nlp.lbg.shape
            hessian = nlp.derivatives(nlp.x0, 1.0, np.ones(nlp.lbg.size)).hessian
            assert hessian.shape == nlp.hessian_pattern.rows.shape
    assert 10 < loaded < 750
