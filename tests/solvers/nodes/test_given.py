"""Users' lattices, nets and generators, and the rules that come with nodes."""

import numpy as np
import pytest
from scipy.stats import qmc

import solvers
from solvers import Nodes, NodeType, NotApplicable, Space
from solvers.nodes.catalogue import NODE_TYPES
from solvers.nodes.choice import node_type_of
from solvers.nodes.generator_files import read_generating_matrices, read_generating_vector
from solvers.operators.choice import make_operator
from solvers.operators.lattice import LatticeOperator

LDDATA = "# lattice\n# By us.\n3 # dimensions\n256 # 2^8\n# starting at j=1:\n1\n75\n23\n"
LATNET = "# Merit: 0.0239383\n# Parameters for a lattice rule\n3  # 3 dimensions\n256\n1\n75\n23\n"
# Sobol's first two matrices, the identity and Pascal's triangle, with 4 columns and 5 rows.
MATRICES = "16 8 4 2\n16 24 20 30\n"
DNET = "# dnet\n2 # base\n2 # dimensions\n16 # points\n5 # bits\n" + MATRICES


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "generator.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def one_trial(nodes, space, n, seed=0):
    return node_type_of(nodes).draw(space, 1, n, [seed]).trial(0)


@pytest.mark.parametrize(
    ("content", "size"),
    [
        (LDDATA, 256),
        (LATNET, 256),
        (LDDATA.replace("\n", "\r\n").encode("utf-16"), 256),
        ("3\n256\n1\n75\n23", 256),
        ("Ordinary Lattice - Modulus = 256 - Generating vector = [1, 75, 23]\nMerit: 0.02\n", 256),
        ("1\n75\n23\n", None),
        ("# lattice\n1\n75\n23\n", None),
        ("1.0e+00\n7.5e+01\n2.3e+01\n", None),
        ("   1   1\n   2  75\n   3  23\n", None),
        ("j,z\n0,1\n1,75\n2,23\n", None),
        ("z = [1, 75, 23]", None),
    ],
)
def test_forms_of_a_generating_vector(file, content, size):
    assert read_generating_vector(file(content)) == ((1, 75, 23), size)


@pytest.mark.parametrize(
    "content",
    [DNET, DNET.replace("16 # points", "4 # k"), "# A digital net in base 2\n2\n4\n5\n" + MATRICES],
)
def test_forms_of_generating_matrices(file, content):
    assert read_generating_matrices(file(content)) == (2, 5, ((16, 8, 4, 2), (16, 24, 20, 30)))


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("lattice", LDDATA[:-3], "line 3: declares 3 dimensions, but 2 components follow"),
        ("lattice", "250\n1024\n1\n433\n", "declares 250 dimensions"),
        ("lattice", "0.5 0.25\n", "line 1: '0.5' is not a whole number; .* write file:"),
        ("lattice", "1 1\n3 75\n", "line 2: each line must hold one component"),
        ("lattice", "1\nseventy\n23\n", "line 2: 'seventy' is not a whole number"),
        ("lattice", "1\n#REF!\n23\n", "line 2: '#REF!' is not a whole number"),
        ("lattice", DNET, "write net:"),
        ("lattice", "# plattice\n2\n2\n4\n19\n1\n5\n", "a format that is not read"),
        ("lattice", "# nothing\n", "holds no numbers"),
        ("net", LDDATA, "write lattice:"),
        ("net", "2\n" + MATRICES, "must start with the base"),
        ("net", DNET[:-12], "declares 2 dimensions, but holds 1 matrices"),
        ("net", DNET[:-4], "line 7: 3 columns, but the first matrix has 4"),
        ("net", DNET.replace("30", "32"), "line 7: 32 is no number of 5 digits"),
        ("net", DNET.replace("16 #", "8 #"), "has 4 columns, but the file declares 8"),
        ("net", DNET.replace("2 # base", "4"), "must be a small prime"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(file, kind, content, message):
    with pytest.raises(ValueError, match=f"^{kind} file .*generator.txt.*{message}"):
        node_type_of(f"{kind}:{file(content)}")


@pytest.mark.parametrize("content", [LATNET, "1\n75\n23\n"])
def test_a_lattice_has_the_merit_of_latnet_builders_tutorial(file, content):
    space, nodes = Space(3, 1, norm="korobov", gamma=0.7), f"lattice:{file(content)}"
    found = solvers.trial(space, 256, nodes, m=1, seed=3, quantities="worst_case_integration")
    assert found["worst_case_integration_error"] ** 2 <= 0.02393835
    assert found["worst_case_integration_error_upper"] ** 2 >= 0.02393825
    assert found["worst_case_integration_error_upper"] ** 2 == pytest.approx(0.0239383, rel=2e-3)


def test_a_lattice_is_shifted_by_the_seed_and_uses_the_fft(file):
    label = f"lattice:{file(LDDATA)}"
    one, other = (one_trial(label, Space(2), 64, seed) for seed in (0, 1))
    for nodes in (one, other):
        steps = np.rint((nodes.points - nodes.points[0]) * 64).astype(int) % 64
        assert steps.tolist() == [[j, 75 * j % 64] for j in range(64)]
    assert not np.allclose(one.points[0], other.points[0])
    assert isinstance(make_operator(Space(2).span(20), one), LatticeOperator)


def test_the_sizes_that_a_file_allows(file):
    declared, bare = (node_type_of(f"lattice:{file(text)}") for text in (LDDATA, "1\n75\n"))
    prime = node_type_of("lattice:" + str(file("2\n89\n1\n55\n")))
    net = node_type_of(f"net:{file(DNET)}")
    assert [declared.count(Space(3), n) for n in (256, 128, 100)] == [256, 128, 64]
    assert (bare.count(Space(2), 1001), net.count(Space(1), 11)) == (1001, 11)
    for node_type, d, n, message in [
        (declared, 4, 256, "has 3 components, and d = 4"),
        (declared, 3, 257, "has 256 points, fewer than n = 257"),
        (prime, 2, 16, "use n = 89"),
        (net, 3, 16, "has 2 matrices, and d = 3"),
        (net, 2, 17, "has 16 points, fewer than n = 17"),
    ]:
        with pytest.raises(NotApplicable, match=message):
            node_type.count(Space(d), n)


def test_a_net_is_sobols_with_a_digital_shift(file):
    label = f"net:{file(DNET)}"
    gray = np.arange(16) ^ (np.arange(16) >> 1)  # the order of SciPy's points
    sobol = (qmc.Sobol(2, scramble=False).random(16) * 2**53).astype(np.int64)
    shifts = []
    for seed in (0, 1):
        bits = (one_trial(label, Space(2), 16, seed).points * 2**53).astype(np.int64)
        np.testing.assert_array_equal(bits[gray] ^ bits[0], sobol)
        shifts.append(bits[0])
    assert (shifts[0] != shifts[1]).all() and (shifts[0] % 2**40).all()
    part = (one_trial(label, Space(2), 11).points * 2**53).astype(np.int64)
    np.testing.assert_array_equal(part ^ part[0], sobol[np.argsort(gray)][:11])


def test_a_net_in_base_three_fills_every_elementary_box(file):
    faure = "# dnet\n3\n2\n3\n3\n9 3 1\n9 12 16\n"
    points = one_trial(f"net:{file(faure)}", Space(2), 27).points
    for boxes in ([27, 1], [9, 3], [3, 9], [1, 27]):
        assert len(np.unique(np.floor(points * boxes), axis=0)) == 27


def test_a_generator_follows_the_seed_and_is_carried_to_the_domain():
    def latin(n, d, rng):
        return qmc.LatinHypercube(d, rng=rng).random(n)

    space = Space(2, 2, "chebyshev")
    one, same, other = (one_trial(latin, space, 10, seed).points for seed in (0, 0, 1))
    assert np.array_equal(one, same) and not np.allclose(one, other)
    strata = np.sort(np.floor(np.arccos(-one) / np.pi * 10), axis=0)
    assert strata.T.tolist() == [list(range(10))] * 2
    expected = np.linalg.svd(space.matrix(one, 3), compute_uv=False)[-1] ** 2 / 10
    found = solvers.trial(space, 10, latin, m=3, quantities="stability")
    assert found["eig_min"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        (lambda n, d: 0, r"takes \(n, d\); it must take \(n, d, rng\)"),
        (
            lambda n, d, rng: rng.random((d, n)),
            r"shape \(10, 2\), but gave float64 of shape \(2, 10",
        ),
        (lambda n, d, rng: 2 * rng.random((n, d)) - 1, "outside the unit cube"),
        (lambda n, d, rng: np.full((n, d), np.nan), "outside the unit cube"),
        (lambda n, d, rng: (rng.random((n, d)), np.ones(n)), "the points alone"),
        ("points.py:draw", r"the function draw\(n, d, rng\) itself"),
    ],
)
def test_an_unfit_generator_is_named(nodes, message):
    with pytest.raises(ValueError, match=message):
        solvers.trial(Space(2, 2, "legendre"), 10, nodes, m=2)


class RandomVector(NodeType):
    name = "random_vector"

    def sample(self, space, m, n, rng):
        z = 1 + (rng.random(space.d) * (n - 1)).astype(int)
        points = np.outer(np.arange(n), z) % n / n
        is_false = z[0] % 2 == 0
        return Nodes(points[::-1] if is_false else points, lattice=z)


def test_each_seed_has_its_own_lattice_if_it_is_one():
    batch = RandomVector().draw(Space(2), 1, 31, range(12))
    trials = [batch.trial(seed) for seed in range(12)]
    assert 0 < sum(trial.lattice is None for trial in trials) < 12
    for points, _, lattice in trials:
        if points[0].any():
            assert lattice is None
        else:
            np.testing.assert_array_equal(lattice, np.rint(31 * points[1]))


@pytest.mark.parametrize(
    ("basis", "nodes", "integral"),
    [
        ("fourier", "sobol", 1 / 9),
        ("chebyshev", "sobol", 4 / 9),  # over [-1, 1]^2
        ("legendre", "sobol", 1 / 9),
        ("wavelet", "sobol", 1 / 9),  # over [0, 1]^2
        ("legendre", "arcsine", 1 / 9),
        ("chebyshev", "christoffel", 4 / 9),
    ],
)
def test_the_own_rule_integrates_against_the_measure_of_integration(basis, nodes, integral):
    space, node_type = Space(2, 2, basis), NODE_TYPES[nodes]
    drawn = node_type.draw(space, 4, 2**16, [0]).trial(0)
    weights = node_type.own_weights(space, drawn)
    assert weights @ (drawn.points**2).prod(axis=1) == pytest.approx(integral, rel=0.02)


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.slow] * x.startswith("optimised")) for x in NODE_TYPES],
)
def test_node_types_say_truly_whether_they_depend_on_m(name):
    space, node_type = Space(2, 2, "chebyshev"), NODE_TYPES[name]
    one, other = (node_type.draw(space, m, 30, [0]).trial(0) for m in (2, 6))
    assert node_type.depends_on_m == (not np.array_equal(one.points, other.points))
    has_no_rule = node_type.own_weights(space, one) is None
    assert has_no_rule == (name in ("subsampled", "sparse_grid"))
