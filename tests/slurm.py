"""A stand-in for Slurm's commands. An array's tasks run in turn. The task `LOST_TASK` ends as `LOST_STATE`."""

import os
import sys
from pathlib import Path

from samples import write

_SBATCH = r"""
import os, re, subprocess, sys, time
from pathlib import Path

home, script = Path(sys.argv[0]).parent, Path(sys.argv[1]).read_text()
job = 1 + len(list(home.glob("*.script")))
(home / f"{job}.script").write_text(script)
(home / f"{job}.environment").write_text(repr(dict(os.environ)))
last = re.search(r"--array=0-(\d+)", script)
print(f"Submitted batch job {job}", flush=True)
if os.fork() == 0:
    os.setsid()
    for number in range(3):
        os.dup2(os.open(home / "log", os.O_RDWR | os.O_CREAT | os.O_APPEND), number)
    while (home / "hold").exists():
        time.sleep(0.1)
    for task in range(int(last[1]) + 1 if last else 1):
        variables = {"SLURM_ARRAY_JOB_ID": str(job), "SLURM_ARRAY_TASK_ID": str(task)} if last else {}
        state = os.environ.get("LOST_STATE") if os.environ.get("LOST_TASK") == str(task) else None
        if state is None:
            subprocess.run(["bash", home / f"{job}.script"], env={**os.environ, **variables, "SLURM_JOB_ID": str(job)})
        with (home / "states").open("a") as file:
            print(f"{job}_{task}" if last else job, state or "COMPLETED", "node", sep="|", file=file)
"""


def install(monkeypatch):
    """Put the commands on PATH, and return their folder."""
    home = Path("slurm").absolute()
    scripts = {
        "sbatch": f"#!{sys.executable}\n{_SBATCH}",
        "srun": '#!/bin/sh\nwhile [ "${1#-}" != "$1" ] || [ ! -x "$1" ]; do shift; done\nexec "$@"\n',
        "sacct": f"#!/bin/sh\necho 'JobID|State|NodeList'\ncat {home}/states 2>/dev/null\ntrue\n",
        "squeue": "#!/bin/sh\nexit 1\n",
    }
    for name, script in scripts.items():
        write(home / name, script).chmod(0o755)
    monkeypatch.setenv("PATH", f"{home}{os.pathsep}{os.environ['PATH']}")
    return home
