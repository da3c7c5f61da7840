"""Users' kernels, clouds, names and index files, and what is refused."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import solvers
from solvers import NotApplicable, Space, trial
from solvers.bases.catalogue import BASES
from solvers.spaces import eigenpairs

CLOUD = np.random.default_rng(0).random((60, 2))
GRID = np.stack(np.meshgrid(*[np.arange(8.0)] * 2), axis=-1).reshape(-1, 2)


def laplace(x, y):
    return np.exp(-cdist(x, y))


@pytest.mark.parametrize(
    "kernel, evidence",
    [
        (lambda x, y: laplace(x, y) + 0.01 * x[:, :1], r"not symmetric: for x = \[.*K\(y, x\) ="),
        (lambda x, y: 1.0 * (cdist(x, y) < 0.5), r"not positive definite.*run from -0\.0"),
        (lambda x, y: 0 * laplace(x, y), "not positive definite"),
        (lambda x, y: laplace(x, y).T, r"shape \(5, 60\), but gave float64 of shape \(60, 5\)"),
        (lambda x, y: laplace(x, y) + 0j, "gave complex128"),
        (lambda x, y: laplace(x, y).astype(np.float32), "double precision"),
        (lambda x, y: np.where(cdist(x, y) > 0, 1, np.nan), "is NaN"),
        (lambda x: x, "raised TypeError"),
    ],
)
def test_a_bad_kernel_is_refused_with_the_evidence(kernel, evidence):
    with pytest.raises(ValueError, match=evidence) as caught:
        trial(Space(2, basis=kernel, points=CLOUD), 20, m=3)
    assert not isinstance(caught.value, NotApplicable)


def test_a_kernel_and_its_cloud_may_be_files(tmp_path):
    (tmp_path / "k.py").write_text(
        "import numpy as np\ndef k(x, y): return np.exp(-np.linalg.norm(x[:, None] - y, axis=2))\n"
    )
    np.savetxt(tmp_path / "cloud.csv", CLOUD, delimiter=",", header="x,y", comments="")
    space = Space(2, basis=f"{tmp_path / 'k.py'}:k", points=tmp_path / "cloud.csv")
    assert space.sigma(5) ** 2 == pytest.approx(np.linalg.eigvalsh(laplace(CLOUD, CLOUD))[-6] / 60)


def test_a_kernel_that_has_changed_is_solved_again():
    factor = 1

    def kernel(x, y):
        return factor * laplace(x, y)

    before = Space(2, basis=kernel, points=CLOUD)
    sigma, factor = before.sigma(3), 4
    assert Space(2, basis=kernel, points=CLOUD).sigma(3) == pytest.approx(2 * sigma)


def test_a_fit_beyond_the_resolved_eigenvalues_is_refused():
    space = Space(2, basis=lambda x, y: 1 + x @ y.T, points=CLOUD)  # of rank 3
    assert trial(space, 20, m=2, quantities=["worst_case", "optimal"])["optimal_error"] == 0
    with pytest.raises(NotApplicable, match="m can be at most 2"):
        trial(space, 20, m=3)


def test_tied_eigenvectors_do_not_depend_on_the_solver(monkeypatch):
    first = eigenpairs.solve(laplace, "laplace", GRID)
    assert first.values[1] == pytest.approx(first.values[2], rel=1e-13)

    def another_solver(matrix, **options):
        values, vectors = np.linalg.eigh(matrix[::-1, ::-1])
        return values, -vectors[::-1]

    monkeypatch.setattr(eigenpairs.linalg, "eigh", another_solver)
    second = eigenpairs.solve(laplace, "laplace", GRID)
    np.testing.assert_allclose(second.functions, first.functions, atol=1e-9)


def test_a_pickle_carries_the_eigenvectors_to_another_process():
    space = Space(2, 2, "matern", points=GRID)
    matrix = space.matrix(GRID, 2)
    script = (
        "import pickle, sys, scipy.linalg; scipy.linalg.eigh = None\n"
        "space = pickle.load(sys.stdin.buffer)\n"
        "pickle.dump(space.matrix(space.points, 2), sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(space), capture_output=True
    )
    np.testing.assert_array_equal(pickle.loads(done.stdout), matrix)


@pytest.mark.parametrize(
    "arguments, options, kind, message",
    [
        ((2, 2, "sphere"), {}, NotApplicable, "d = 3"),
        ((3, 1, "sphere"), {}, NotApplicable, "s > 1"),
        ((1, 1.5, "sobolev"), {}, NotApplicable, "s = 1 and s = 2"),
        ((4, 2, "fourier", "isotropic"), {}, NotApplicable, "s > d/2"),
        ((2, 1, "matern"), {"points": CLOUD}, NotApplicable, "s > d/2"),
        ((3, 2, "matern"), {"points": CLOUD}, NotApplicable, "2 columns"),
        ((1, 0.5, "hermite"), {}, NotApplicable, "above 1/2"),
        ((1, 1e-4, "hermite", "exponential"), {}, NotApplicable, "from 0.001"),
        ((2, 2, "chebyshev", "isotropic"), {}, ValueError, "exponential"),
        ((2, 2, "sobolev", "exponential"), {}, ValueError, "leave it out"),
        ((2, 2, "fourier", "isotropic"), {"gamma": 0.5}, ValueError, "gamma is given"),
        ((2, 2, "sobolev"), {"anisotropy": "log2"}, ValueError, "anisotropy is given"),
        ((2, 2), {"length": 1}, ValueError, "length is given"),
        ((2, 2, "matern"), {}, ValueError, "needs points"),
        ((2, 2, "gaussian"), {"points": CLOUD, "length": 0}, ValueError, "positive"),
        ((2, 2, "gaussian"), {"points": CLOUD * np.nan}, ValueError, "finite"),
        ((2, 2, "gaussian"), {"points": np.zeros((10_001, 2))}, ValueError, "to 10,000 points"),
        ((2, 2, "matren"), {}, ValueError, "did you mean 'matern'"),
    ],
)
def test_a_space_that_does_not_exist_is_refused(arguments, options, kind, message):
    with pytest.raises(ValueError, match=message) as caught:
        Space(*arguments, **options)
    assert type(caught.value) is kind


@pytest.mark.parametrize(
    "space, point, message",
    [
        (Space(3, 2, "sphere"), [0.5, 0.5, 0.5], "not on the unit sphere"),
        (Space(3, 2, "hermite"), [0, 40, 0], "standardise"),
        (Space(3, 2, "hermite"), [0, np.nan, 0], "not within"),
        (Space(2, 2, "matern", points=CLOUD), [np.inf, 0], "not finite"),
    ],
)
def test_a_point_off_the_domain_is_refused(space, point, message):
    with pytest.raises(ValueError, match=message):
        solvers.fit(space, [point] * 2, [1, 1], 1)
    with pytest.raises(ValueError, match=message):
        space.kernel(point, point)


@pytest.mark.parametrize("name", ["sobolev", "hermite", "sphere", "matern", "gaussian"])
def test_a_registered_name_wins(name, monkeypatch):
    class Own(solvers.Basis):
        norms = ("exponential",)

        def weight(self, degrees, s):
            return (1 + 9 * degrees) ** (2 * s)

        def values(self, x, count):
            return np.sqrt(self.peak(k := np.arange(count)[:, None])) * np.cos(np.pi * k * x)

        def peak(self, degrees):
            return np.where(degrees > 0, 2.0, 1.0)

    Own.name = name
    monkeypatch.setitem(BASES, name, BASES.get(name))
    monkeypatch.setattr(BASES, "registered", set())
    solvers.register(Own)
    assert trial(Space(1, 3, name, "exponential"), 20, m=1)["sigma"] == pytest.approx(1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "0 0\n1 0\n0 -2\n",
        "\ufeffk1,k2\r\n0,0\r\n1,0\r\n0,\u22122",
        "# set\n(0, 0)\n\n(1.0, 0)\n(0, -2) # last",
    ],
)
def test_an_index_file_is_read_as_people_write_it(text, tmp_path):
    (path := tmp_path / "My Set.txt").write_bytes(text.encode())
    fit = solvers.fit(Space(2), CLOUD, np.ones(60), f"file:{path}")
    assert sorted(fit.indices.tolist()) == [[0, -2], [0, 0], [1, 0]]


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "no numbers"),
        ("0 0\n1\n", "line 2: 1 numbers"),
        ("0 0\n1 x\n", "'x' is not a number"),
        ("0,0\n#N/A,1\n", "line 2: '#N/A' is not a number"),
        ("#DIV/0!\n0\n", "line 1: '#DIV/0!' is not a number"),
        ("k2,k1\n0,0\n0,1\n", "put the axes in their order"),
        ("y x\n0 0\n0 1\n", "put the axes in their order"),
        ("0,1\n0.0,0.0\n1.0,0.0\n", "as pandas numbers its columns"),
        ("0 0\n0.5 1\n", "no whole number"),
        ("0 0\n1 1\n1 1\n", r"\[1, 1\] more than once"),
        ("1 1\n1 2\n", "count from 0"),
        ("0 0 0\n", "3 columns"),
        ("0 0\n-1 0\n", "negative index"),
        ("0 0\n9000 9000\n", "highest indices"),
    ],
)
def test_a_bad_index_file_is_refused(text, message, tmp_path):
    (path := tmp_path / "set.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        trial(Space(2, basis="legendre"), 50, m=f"file:{path}")


@pytest.mark.parametrize(
    "space, rule, reason",
    [
        (Space(1, basis="wavelet"), "degree 2", "functions with degrees"),
        (Space(2, 2, "matern", points=CLOUD), "degree 2", "functions with degrees"),
        (Space(2), "max degree 4", "m = 81 for 50 nodes"),
        (Space(200), "max degree 9", "over 1e30"),
    ],
)
def test_a_degree_that_has_no_set_gives_its_reason(space, rule, reason):
    with pytest.raises(NotApplicable, match=reason):
        trial(space, 50, m=rule)
