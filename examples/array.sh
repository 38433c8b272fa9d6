#!/usr/bin/env bash
# From audio to a score by Slurm's array jobs. Run it where sbatch is, on a disk that the nodes share:
#
#   N=20 INIT="--lexicon lexicon.txt" TRAIN="--gaussians 8" ./array.sh data work
#
# The data directory has the subsets train and test. sbatch takes $SBATCH_PARTITION, $SBATCH_TIMELIMIT and the like.
# Unlike shards.mk, it starts from the beginning each time that it is run.
set -euo pipefail
data=$1 work=$2 n=${N:-4}
mkdir -p "$work/logs"

# sharded OUT COMMAND...: the command as an array job, and then the merge, which names any shard that failed.
sharded() {
    local out=$1 shard="$work/shards/$2"
    shift
    sbatch --quiet --wait --array "1-$n" --job-name "asrkit-$1" --output "$work/logs/$1.%A.%a.log" \
        --wrap "exec asrkit $(printf '%q ' "$@") --shard \$SLURM_ARRAY_TASK_ID/$n --out $(printf %q "$shard").\$SLURM_ARRAY_TASK_ID" >&2 ||
        echo "a job failed; see $work/logs" >&2
    local shards=()
    for index in $(seq "$n"); do shards+=("$shard.$index"); done
    asrkit merge "${shards[@]}" --out "$out"
}

sharded "$work/features" featurize --data "$data"
asrkit init --data "$work/features/train" ${INIT:-} --out "$work/model.npz"
left=
until [ "$left" = 0 ]; do
    left=$(sharded "$work/model.npz" train --data "$work/features/train" --model "$work/model.npz" ${TRAIN:-})
done
sharded "$work/hyp.txt" decode --data "$work/features/test" --model "$work/model.npz"
asrkit score "$data/test" "$work/hyp.txt"
