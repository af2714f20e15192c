#!/bin/bash
# The nozzle on 64 ranks. Shortly before its time limit it checkpoints and requeues itself.
#   sbatch jobscripts/nozzle.sbatch [--set TABLE.KEY=VALUE]...

# ---- Site settings ----
#SBATCH --job-name=nozzle
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
##SBATCH --partition=...
##SBATCH --account=...
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
# module load openmpi petsc hdf5
PYTHON=${PYTHON:-.venv/bin/python}
MPI=${MPI:-pmix} # one of `srun --mpi=list`
CASE=${CASE:-nozzle.toml}
RESULT=${RESULT:-${CASE%.toml}.h5}
MAX_REQUEUES=${MAX_REQUEUES:-20}
# -----------------------

# Prints the checkpoint's step and why it was written, or nothing.
checkpoint() {
    "$PYTHON" -c 'import sys, hpcipm; c = hpcipm.read_result(sys.argv[1]); print(c.step, c.reason)' \
        "${RESULT%.h5}.checkpoint.h5" 2>/dev/null
}

before=$(checkpoint)
srun --mpi="$MPI" --kill-on-bad-exit=0 --wait=0 \
    "$PYTHON" -m hpcipm "$CASE" --output "$RESULT" --resume "$@"
status=$?

# Only a lack of time is cured by running again. A clean stop has status 75, but a site may kill
# the other ranks when the first one exits with it. So a new checkpoint counts as well.
after=$(checkpoint)
if [[ $after == *\ SIGUSR1 || $after == *\ walltime ]] && [[ $status == 75 || $after != "$before" ]]; then
    status=75
    if ((${SLURM_RESTART_COUNT:-0} < MAX_REQUEUES)); then
        echo "Requeueing job $SLURM_JOB_ID."
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit $status
