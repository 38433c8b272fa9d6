#!/usr/bin/env bash
# Runs a command beside a real Slurm of one node, in a network namespace that has only loopback.
# It needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
set -euo pipefail
if [ "${1:-}" != --inside ]; then
    for program in slurmctld slurmd sbatch munged ip; do
        command -v $program >/dev/null || { echo "$program is not installed; see the top of $0" >&2; exit 1; }
    done
    exec unshare --net "$0" --inside "$@"
fi
shift
ip link set lo up
# Name lookups fail on a machine whose only address is 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

home=$(mktemp -d)
chmod 755 "$home"
daemons=()
trap 'scancel --me 2>/dev/null; kill "${daemons[@]}"; wait; rm -rf "$home"' EXIT
mkdir "$home/state" "$home/spool"
(umask 077 && head -c 128 /dev/urandom >"$home/munge.key")
export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=asrkit
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MpiDefault=none
MailProg=/bin/true
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=16 RealMemory=32000
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE
CONF

munged --foreground --force --key-file "$home/munge.key" --socket "$home/munge.socket" --pid-file "$home/munge.pid" \
    --seed-file "$home/munge.seed" >"$home/log" 2>&1 &
daemons+=($!)
until [ -S "$home/munge.socket" ]; do kill -0 $! && sleep 0.1; done
for daemon in slurmctld slurmd; do
    $daemon -D >>"$home/log" 2>&1 &
    daemons+=($!)
done
for _ in $(seq 60); do
    [ "$(sinfo --noheader --format %T 2>/dev/null)" = idle ] && { "$@"; exit; }
    sleep 1
done
cat "$home/log" >&2
exit 1
