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

srun --mpi="$MPI" --kill-on-bad-exit=0 "$PYTHON" -m hpcipm "$CASE" --output "$RESULT" --resume "$@"
status=$?

# 75 means stopped early. Only a lack of time is cured by running again.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < MAX_REQUEUES)); then
    reason=$("$PYTHON" -c 'import sys, hpcipm; print(hpcipm.read_result(sys.argv[1]).reason)' \
        "${RESULT%.h5}.checkpoint.h5")
    if [[ $reason == SIGUSR1 || $reason == walltime ]]; then
        echo "Requeueing job $SLURM_JOB_ID."
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit $status
