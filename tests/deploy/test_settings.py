"""The [cluster] table and the job scripts that it leads to."""

import datetime
import itertools
import json
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import dask
import psutil
import pytest
from distributed.cli.dask_worker import main as dask_worker

from sweep.cluster.jobqueue import jobqueue_client, worker_memory
from sweep.cluster.jobqueue.script import JobScripts
from sweep.cluster.jobqueue.settings import _READERS, read_settings
from sweep.cluster.jobqueue.user_defaults import with_user_defaults
from sweep.cluster.settings import WORKER_CONFIG
from sweep.errors import InputError
from tests.sweep.helpers import command

ROOT = Path(__file__).parents[2]
TABLE = {"type": "slurm", "cores": 4, "memory": "8GiB", "walltime": "01:30:00"}
SCHEDULER = "tls://127.0.0.1:8786"

# For 16 cores, 64 GiB and four hours, in the queue "long" on the account "p7".
DIRECTIVES = {
    "slurm": ("#SBATCH", "--cpus-per-task=16", "--mem=64G", "-t 04:00:00", "-p long", "-A p7"),
    "pbs": ("#PBS", "-l select=1:ncpus=16:mem=64GB", "-l walltime=04:00:00", "-q long", "-A p7"),
    "sge": ("#$", "-pe smp 16", "-l mem_free=4G", "-l h_rt=04:00:00", "-q long", "-P p7"),
    "lsf": ("#BSUB", "-n 16", "-M 68720", "-W 04:00", "-q long", '-P "p7"'),
}
DIRECTIVES["pbs"] += ("-S /bin/bash",)
DIRECTIVES["sge"] += ("-S /bin/bash",)
DIRECTIVES["lsf"] += ('-R "rusage[mem=65536MB/host]"', "-o lsf-%J.out")


def job_script(settings, log=Path("log"), keys=()):
    return JobScripts(settings, SCHEDULER, "ours", dict(keys))("job1", log)


def worker_options(script):
    words = shlex.split(script.splitlines()[-1])
    assert words[1:4] == ["-P", "-m", "distributed.cli.dask_worker"]
    return dask_worker.make_context("worker", words[4:]).params


@pytest.mark.parametrize("system", DIRECTIVES)
def test_job_scripts_of_the_example_files(system, tmp_path, monkeypatch):
    (tmp_path / "lsf.conf").write_text("LSF_UNIT_FOR_LIMITS=MB\n")
    monkeypatch.setenv("LSF_ENVDIR", str(tmp_path))
    table = tomllib.loads((ROOT / f"deploy/clusters/{system}.toml").read_text())["cluster"]
    settings = read_settings(table | {"queue": "long", "account": "p7"})
    script = job_script(settings)
    lines = script.splitlines()

    # A queue reads directives only up to the first command.
    header = itertools.takewhile(lambda line: not line or line.startswith("#"), lines)
    prefix, *directives = DIRECTIVES[system]
    assert {f"{prefix} {directive}" for directive in directives} <= set(header)
    worker = worker_options(script)
    assert (worker["scheduler"], int(worker["n_workers"]), worker["nthreads"]) == (SCHEDULER, 16, 1)
    assert worker["memory_limit"] == str(4 * 2**30)
    last_exit = int(worker["lifetime"][:-1]) + int(worker["lifetime_stagger"][:-1])
    assert 3.5 * 3600 < last_exit < 4 * 3600 - 300


def test_a_job_script_runs_with_awkward_paths_and_neighbours(tmp_path, monkeypatch):
    folder = tmp_path / "José's sweep"
    folder.mkdir()
    monkeypatch.chdir(folder)
    for name in ("sweep", "solvers", "socket"):
        (folder / f"{name}.py").write_text("raise SystemExit('a script of the user')")
    python = folder / "my python"
    report = "import json, os, sys; print(json.dumps([sys.argv, dict(os.environ), os.getcwd()]))"
    python.write_text(
        f'#!/bin/sh\n[ "$3" = distributed.cli.dask_worker ] && set -- -c "{report}" "$@"\n'
        f'exec {shlex.quote(sys.executable)} "$@"\n'
    )
    python.chmod(0o755)
    extra = {
        "python": "~/my python",
        "processes": 2,
        "local_directory": "$FAST/dask",
        "job_script_prologue": "FAST='/fast disk'",
    }
    keys = {"key": folder / "key.pem"}
    script = job_script(read_settings(TABLE | extra), folder / "log", keys)
    subprocess.run(["/bin/bash"], input=script.encode(), cwd="/", env={"HOME": folder}, check=True)

    arguments, environment, cwd = json.loads((folder / "log").read_text())
    following = dict(zip(arguments, arguments[1:], strict=False))
    assert following["--local-directory"] == "/fast disk/dask"
    assert following["--host"] == "127.0.0.1"
    assert following["--tls-key"] == str(keys["key"])
    assert (environment["OPENBLAS_NUM_THREADS"], environment["NUMBA_NUM_THREADS"]) == ("1", "2")
    assert Path(cwd) == folder
    config = dask.config.collect_env(environment)
    assert {key: dask.config.get(key, config=config) for key in WORKER_CONFIG} == WORKER_CONFIG


def words_of_the_worker(table, folder, **variables):
    """The last line of a job script, as bash splits and expands it."""
    last = job_script(read_settings(TABLE | table)).splitlines()[-1]
    line = f"printf '%s\\n' {last}"
    return subprocess.check_output(["/bin/bash", "-c", line], cwd=folder, env=variables, text=True)


@pytest.mark.parametrize("system", DIRECTIVES)
@pytest.mark.parametrize(
    "path",
    ["/a/$(>ran)", "/a/`>ran`", '/a/"; >ran; "', "/a/${X:-$(>ran)}", "/a/$[1]$$", "/a/'*\\"],
)
def test_a_path_is_no_shell_code(system, path, tmp_path):
    table = {"type": system, "cores": 1, "python": path, "local_directory": path}
    words = words_of_the_worker(table, tmp_path).splitlines()
    assert words[0] == words[words.index("--local-directory") + 1] == path
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("path", "expanded"),
    [
        ("$TMPDIR", "/fast disk"),
        ("${TMPDIR}_$USER/`x`", "/fast disk_me/`x`"),
        ("${SCRATCH:-/tmp/$USER}/dask", "/tmp/me/dask"),
        ("~/\\$USER", "/home/me/$USER"),
    ],
)
def test_a_path_may_use_the_variables_of_the_job(path, expanded, tmp_path):
    variables = {"TMPDIR": "/fast disk", "USER": "me", "HOME": "/home/me"}
    assert words_of_the_worker({"python": path}, tmp_path, **variables).startswith(expanded + "\n")


def test_a_dollar_in_the_name_of_a_file_is_no_variable(tmp_path):
    (python := tmp_path / "py$thon").touch()
    assert words_of_the_worker({"python": python}, tmp_path).startswith(f"{python}\n")


def test_jobqueue_yaml_adds_no_line_to_a_script():
    config = dask.config.set(jobqueue={"slurm": {"queue": "short\n#SBATCH --exclusive"}})
    with config, pytest.raises(InputError, match="slurm.queue in your jobqueue.yaml.*one line"):
        with_user_defaults(read_settings(TABLE))


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        ("01:30:00", 5400),
        (datetime.time(1, 30), 5400),
        ("90min", 5400),
        ("1.5 hours", 5400),
        ("600s", 600),
        ("48:00:00", 172800),
        ("2-01:00:00", 176400),
        ("1m", 60),
    ],
)
def test_wall_times(written, seconds):
    settings = read_settings(TABLE | {"walltime": written})
    assert settings.walltime == seconds
    assert seconds / 2 <= settings.lifetime <= seconds - 30


def test_a_table_as_people_write_it():
    table = {"Type": "SLURM", "cores": "4", "Memory": "8G", "time": "1h", "partition": "short"}
    extra = {"max-jobs": 5, "account": 1234, "job_extra_directives": "#SBATCH --qos=low"}
    settings = read_settings(table | extra)
    assert (settings.queue, settings.account, settings.maximum_jobs) == ("short", "1234", 5)
    assert settings.job_extra_directives == ("--qos=low",)
    assert worker_memory(table) == 2 * 2**30
    assert worker_memory(table | {"processes": 1, "Memory": "8 GB"}) == 8 * 10**9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"waltime": "1h"}, "unknown key 'waltime'; did you mean 'walltime'"),
        ({"type": "slrum"}, "type: .*did you mean 'slurm'"),
        ({"cores": 0}, "cores: 0 is not a whole number"),
        ({"memory": 16}, "memory: 16 is not a size with a unit"),
        ({"memory": "1GB"}, "memory: it is for a whole job"),
        ({"walltime": "01:30"}, "walltime: '01:30' is not a duration"),
        ({"walltime": 90}, "walltime: 90 is not a duration"),
        ({"walltime": "30s"}, "less than a minute"),
        ({"lifetime": "2h"}, "lifetime: 7200 s is not below the walltime"),
        ({"processes": 3}, "3 does not divide cores = 4"),
        ({"minimum_jobs": 3, "maximum_jobs": 2}, "3 is above maximum_jobs"),
        ({"host": "127.0.0.1", "interface": "lo"}, "give only one"),
        ({"resource_spec": "mem=1gb"}, "only pbs and sge"),
        ({"type": "sge"}, '"-pe smp 4"'),
        ({"tls": "false"}, "neither true nor false"),
        ({"queue": ["a", "b"]}, "not one line of text"),
        ({"job_script_prologue": [1]}, "not a text or a list of texts"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(InputError, match=message):
        read_settings(TABLE | change)


def test_a_bad_cluster_file_is_refused_before_anything_is_written(tmp_path, capsys):
    spec, cluster = tmp_path / "spec.toml", tmp_path / "cluster.toml"
    spec.write_text("[grid]\nd = 1\nn = 50\n")
    cluster.write_text('[cluster]\ntype = "slurm"\ncores = 4\n')
    status, output = command(capsys, "run", spec, "--cluster", cluster)
    assert status == 2
    assert "[cluster] lacks memory, walltime" in output
    assert set(tmp_path.iterdir()) == {spec, cluster}


def test_missing_tools_are_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="no sbatch on the PATH"), jobqueue_client(TABLE):
        pass
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(InputError, match="`pip install dask-jobqueue`"), jobqueue_client(TABLE):
        pass


def test_writing_a_job_script_leaves_ctrl_c_alone():
    program = f"""
import signal
from sweep.cluster.jobqueue.script import JobScripts
from sweep.cluster.jobqueue.settings import read_settings
before = signal.getsignal(signal.SIGINT)
JobScripts(read_settings({TABLE}), "{SCHEDULER}", "ours", {{}})
assert signal.getsignal(signal.SIGINT) == before
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_manual_has_every_key():
    manual = (ROOT / "docs/reference/clusters.md").read_text(encoding="utf-8")
    assert not [key for key in _READERS if f"`{key}`" not in manual]


def test_a_users_own_directives_replace_those_that_we_add():
    own = ["-oo /dev/null", '-R "rusage[mem=2GB]"']
    script = job_script(read_settings(TABLE | {"type": "lsf", "job_extra_directives": own}))
    assert (script.count("rusage"), script.count("#BSUB -o")) == (1, 1)
    script = job_script(read_settings(TABLE | {"type": "lsf", "job_directives_skip": "-M"}))
    assert "rusage" not in script
    script = job_script(read_settings(TABLE | {"type": "pbs", "job_directives_skip": "-S"}))
    assert "#PBS -S" not in script


def test_jobqueue_yaml_gives_the_sites_defaults_and_nothing_that_was_meant_for_other_jobs():
    other_jobs = {"worker-command": "dask_cuda", "shebang": "#!/bin/csh", "death-timeout": None}
    other_jobs |= {"job-cpu": 1, "job-mem": "1M", "job-extra": ["--gpus=4"], "extra": ["--x"]}
    other_jobs |= {"log-directory": "/no/folder", "header-skip": ["--mem"], "interface": "no-ib0"}
    table = TABLE | {"queue": "mine", "account": "p7"}
    plain = job_script(read_settings(table))
    site = {"queue": "theirs", "project": "p7"}
    with dask.config.set(jobqueue={"slurm": other_jobs | site}):
        settings, notes = with_user_defaults(read_settings(TABLE | {"queue": "mine"}))
        assert job_script(settings) == plain
    assert "interface no-ib0, which this host does not have" in notes[0]
    assert notes[1].endswith("jobqueue.yaml, account = p7.")


def test_the_interface_of_jobqueue_yaml_places_the_scheduler_unless_the_table_does():
    (loopback,) = (
        name
        for name, addresses in psutil.net_if_addrs().items()
        if "127.0.0.1" in (entry.address for entry in addresses)
    )
    with dask.config.set(jobqueue={"slurm": {"interface": loopback}}):
        settings, _ = with_user_defaults(read_settings(TABLE))
        assert settings.host == "127.0.0.1"
        assert worker_options(job_script(settings))["interface"] is None
        given = read_settings(TABLE | {"host": "head"})
        assert with_user_defaults(given) == (given, [])
