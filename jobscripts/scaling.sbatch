#!/bin/bash
# Strong scaling: the same case on 1, 2, 4, ... ranks, up to the size of the job.
#   sbatch jobscripts/scaling.sbatch [--set TABLE.KEY=VALUE]...

# ---- Site settings ----
#SBATCH --job-name=scaling
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#SBATCH --exclusive
##SBATCH --partition=...
##SBATCH --account=...
# module load openmpi petsc hdf5
PYTHON=${PYTHON:-.venv/bin/python}
MPI=${MPI:-pmix} # one of `srun --mpi=list`
CASE=${CASE:-nozzle.toml}
# -----------------------

set -e
results=()
for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
    results+=("scaling-$SLURM_JOB_ID/$ranks.h5")
    srun --mpi="$MPI" --ntasks=$ranks --nodes="1-$((ranks < SLURM_JOB_NUM_NODES ? ranks : SLURM_JOB_NUM_NODES))" \
        "$PYTHON" -m hpcipm "$CASE" --output "${results[-1]}" --overwrite "$@"
done

"$PYTHON" - "${results[@]}" <<'PYTHON'
import sys

import hpcipm

results = [hpcipm.read_result(path) for path in sys.argv[1:]]
print("ranks  loop seconds  efficiency")
for result in results:
    efficiency = results[0].loop_seconds / (result.ranks * result.loop_seconds)
    print(f"{result.ranks:5}  {result.loop_seconds:12.2f}  {efficiency:10.0%}")
PYTHON
