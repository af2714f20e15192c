#!/bin/bash
# One filter strength for each task of a job array. Submit it again to finish stopped tasks.
#   sbatch jobscripts/filter-sweep.sbatch [--set TABLE.KEY=VALUE]...
# The results have the names that `hpcipm sweep` uses, so this then only tabulates them:
#   hpcipm sweep nozzle.toml filter.strength=0.1,0.3,0.9,2.7,8.1 --reference REFERENCE.h5

# ---- Site settings ----
#SBATCH --job-name=filter-sweep
#SBATCH --array=0-4
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
##SBATCH --partition=...
##SBATCH --account=...
#SBATCH --signal=USR1@120
# module load openmpi petsc hdf5
PYTHON=${PYTHON:-.venv/bin/python}
MPI=${MPI:-pmix} # one of `srun --mpi=list`
CASE=${CASE:-nozzle.toml}
STRENGTHS=(0.1 0.3 0.9 2.7 8.1) # as many as the array has tasks
# -----------------------

setting="filter.strength=${STRENGTHS[SLURM_ARRAY_TASK_ID]:?the array is longer than STRENGTHS}"
exec srun --mpi="$MPI" --kill-on-bad-exit=0 "$PYTHON" -m hpcipm "$CASE" --set "$setting" \
    --output "${CASE%.toml}.sweep/$setting.h5" --resume "$@"
