#!/usr/bin/env bash
# Starts a one-node SLURM that can reach nothing but its own loopback, and runs jobs.py on it.
# Its private process namespace takes every daemon and job down with this script.
set -euo pipefail
root=$(cd "$(dirname "$0")/../../.." && pwd)

if [[ ${1-} != --inside ]]; then
    sudo=()
    if ((EUID != 0)); then
        echo "A private network namespace needs root, so sudo may ask for your password."
        sudo=(sudo)
    fi
    exec "${sudo[@]}" timeout --signal=KILL 900 \
        unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" --inside
fi

hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # getaddrinfo wants some address besides 127.0.0.1
state=$(mktemp -d)
trap 'rm -rf "$state"' EXIT
chmod 755 "$state"
mkdir "$state/spool" "$state/saved"

head -c 1024 /dev/urandom >"$state/munge.key"
chmod 400 "$state/munge.key"
munged --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munge.pid" --log-file="$state/munge.log" --seed-file="$state/munge.seed"

export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket,cred_expire=10
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
KillOnBadExit=1
SchedulerParameters=sched_interval=2
StateSaveLocation=$state/saved
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=test Nodes=localhost Default=YES State=UP
CONF
slurmctld
slurmd

export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl=self,vader
cd "$root"
.venv/bin/pytest -v -p no:cacheprovider tests/parallel/slurm/jobs.py
