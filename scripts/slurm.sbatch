#!/usr/bin/env bash
#SBATCH --job-name=raysched
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=48
#SBATCH --time=02:00:00
#
# Usage: sbatch scripts/slurm.sbatch [STUDY.yaml] [key=value ...]
# `ray` and `raysched` must be on every node's PATH. One node needs none of this: see docs/cluster.md.
set -euo pipefail

RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=
export RAY_TMPDIR=/tmp  # Slurm's own is often too long for a socket's path
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))

# With this file in its home folder, a head does not ask the cloud metadata addresses where it is.
head_home=$(mktemp -d)
echo '{}' >"$head_home/ray_bootstrap_config.yaml"
# What is usually found through the home folder must be named: `pip install --user`, and compiled code.
PYTHONUSERBASE=$(python3 -c 'import site; print(site.getuserbase())')
export PYTHONUSERBASE RAYSCHED_CACHE_DIR=${RAYSCHED_CACHE_DIR:-$HOME/.cache/raysched}
trap 'kill $(jobs -p) 2>/dev/null; rm -rf "$head_home"' EXIT

common=(--num-cpus="$SLURM_CPUS_PER_TASK" --block)
HOME=$head_home ray start --head --port="$port" --include-dashboard=false "${common[@]}" &
for _ in $(seq 60); do
    (exec 3<>"/dev/tcp/${nodes[0]}/$port") 2>/dev/null && break
    sleep 1
done
sleep 10  # the head's own node registers a little after its port opens
for node in "${nodes[@]:1}"; do
    # In some versions of Slurm, srun does not inherit --cpus-per-task, and would give the node one CPU.
    srun --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --nodelist="$node" \
        ray start --address="${nodes[0]}:$port" "${common[@]}" &
done

raysched run "ray.address=${nodes[0]}:$port" "$@"
