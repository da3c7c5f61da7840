"""Saving and loading a fit."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import solvers
from solvers import Fit, Space
from tests.solvers.surrogate.models import uniform

LEGENDRE, CLOUD = Space(2, 2, "legendre"), uniform([(0, 1)] * 2, 50)
CASES = {
    "inputs": (LEGENDRE, "adaptive", [(0, 2), stats.beta(2, b=3, scale=2)]),
    "hermite": (Space(2, 1, "hermite"), "degree 2", [stats.Normal(), stats.lognorm(0.1)]),
    "weighted space": (Space(2, 1.5, "fourier", "star", [1, 2], gamma="j^-2"), 6, None),
    "wavelet": (Space(2, 1, "wavelet", order=1), 3, [(0, 1), stats.Uniform(a=1, b=3)]),
    "sphere": (Space(3, 2, "sphere"), "adaptive", None),
    "cloud": (Space(2, 2, "matern", length=0.5, points=CLOUD), 5, None),
}


def fitted(space, m, inputs, outputs=2):
    x, weights = solvers.draw(space, 40, "christoffel", m=4, inputs=inputs)
    samples = np.column_stack([np.cos(x[:, 0]), x[:, 0] * x[:, 1]])[:, :outputs]
    return solvers.fit(space, x, samples, m, weights=weights, inputs=inputs), x[:5]


def results(fit, x):
    found = [fit(x), fit.error_bound(x), fit.indices, fit.coefficients, fit.integral()]
    sobol = fit.sobol_indices if fit.space.is_product else ()
    return [*found, fit.mean, fit.variance, fit.cv_error, *sobol]


def rewrite(path, header=(), **changed):
    with np.load(path) as file:
        arrays = dict(file)
    arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | dict(header))
    np.savez(path, **arrays | changed)


@pytest.fixture
def path(tmp_path):
    fitted(LEGENDRE, 3, [(0, 1)] * 2)[0].save(tmp_path / "fit.npz")
    return tmp_path / "fit.npz"


@pytest.mark.parametrize(("name", "outputs"), [("inputs", 1), *((name, 2) for name in CASES)])
def test_a_fit_comes_back_whole(name, outputs, tmp_path):
    fit, x = fitted(*CASES[name], outputs)
    fit.save(tmp_path / "model")
    assert [each.name for each in tmp_path.iterdir()] == ["model"]
    expected = results(fit, x)
    for other in solvers.load(tmp_path / "model"), pickle.loads(pickle.dumps(fit)):
        assert other.space == fit.space
        for found, own in zip(results(other, x), expected, strict=True):
            np.testing.assert_allclose(found, own, rtol=1e-12, atol=1e-15, strict=True)


def test_a_cloud_may_have_other_eigenvectors_elsewhere(tmp_path):
    (fit, x), path = fitted(*CASES["cloud"]), tmp_path / "fit.npz"
    fit.save(path)
    rewrite(path, coefficients=-fit.coefficients)
    np.testing.assert_allclose(solvers.load(path)(x), fit(x))
    rewrite(path, cloud_values=np.sign(CLOUD - 0.5))
    with pytest.raises(ValueError, match="span another space"):
        solvers.load(path)


def test_a_users_code_is_not_saved(path):
    class Ramp(stats.rv_continuous):
        def _cdf(self, x):
            return x**2

    before = path.read_bytes()
    kernel = Space(2, basis=lambda x, y: np.exp(x @ y.T), points=CLOUD)
    own = [fitted(LEGENDRE, 3, [(0, 1), Ramp(a=0, b=1, name="norm")()])[0], Fit(kernel, np.ones(2))]
    for fit in own:
        with pytest.raises(ValueError, match="cannot save.*pickle"):
            fit.save(path)
    assert path.read_bytes() == before


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    def full(descriptor):
        raise OSError("the disk is full")

    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="full"):
        Fit(LEGENDRE, np.ones(2)).save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]
    for target in path.parent, path.parent / "missing" / "fit.npz":
        with pytest.raises(OSError, match="folder"):
            Fit(LEGENDRE, np.ones(2)).save(target)


def test_damaged_and_foreign_files_are_refused(path):
    whole, number = path.read_bytes(), solvers.load(path).coefficients.ravel()[0].tobytes()
    for content in b"", b"text", whole[:-30], whole.replace(number, bytes(8)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="is damaged, or is no file of Fit.save"):
            solvers.load(path)
    np.savez(path, x=np.ones(3))
    with pytest.raises(ValueError, match="no file of Fit.save"):
        solvers.load(path)
    with pytest.raises(FileNotFoundError):
        solvers.load(path.parent / "missing")


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 2}, {}, "version 2.*newer"),
        ({}, {"coefficients": np.array([None])}, "damaged"),
        ({}, {"coefficients": np.ones((4, 2))}, "do not match"),
        ({}, {"scales": np.full(40, np.nan)}, "finite"),
        ({"inputs": [[0, 1], {"name": "describe", "args": [], "kwds": {}}]}, {}, "no continuous"),
    ],
)
def test_a_changed_file_is_refused(path, header, arrays, message):
    rewrite(path, header, **arrays)
    with pytest.raises(ValueError, match=message):
        solvers.load(path)


def test_a_kernel_that_the_file_names_is_not_run(path):
    code = path.with_name("kernel.py")
    code.write_text(f"open({str(path.with_name('ran'))!r}, 'w').close()")
    with np.load(path) as file:
        header = json.loads(file["header"].item())
    header["space"]["basis"] = f"{code}:kernel"
    rewrite(path, header | {"arrays": [*header["arrays"], "cloud"]}, cloud=CLOUD)
    with pytest.raises(ValueError, match="not built in"):
        solvers.load(path)
    assert not path.with_name("ran").exists()
