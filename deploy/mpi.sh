#!/usr/bin/env bash
# Runs one popfit command on the ranks of an MPI job. One rank is the scheduler; the others are workers.
#
#   POPFIT_INTERFACE=ib0 mpi.sh 64 study results/study
#
# Run it inside the batch job, from a folder that the nodes share. MPIRUN may give another launcher, such as
# "srun". Traffic is encrypted with a certificate that lasts for this run. worker-env.sh lists the settings.
set -euo pipefail
here=$(dirname "$0")
source "$here/worker-env.sh"
ranks=${1:?usage: mpi.sh RANKS POPFIT-ARGUMENTS...}
shift

folder=$(mktemp -d "$PWD/.popfit-mpi.XXXXXX")
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$folder"' EXIT
"$here/tls.sh" keys "$folder"

require_tls "$folder"

# Not every launcher hands the environment on to other nodes.
settings=()
for name in PATH "${!DASK_@}" "${!NUMBA_@}" {OMP,OPENBLAS,MKL}_NUM_THREADS; do
  settings+=("$name=${!name}")
done
${MPIRUN:-mpirun} -n "$ranks" env "${settings[@]}" \
  dask-mpi --scheduler-file "$folder/scheduler.json" --protocol tls --interface "$POPFIT_INTERFACE" \
  --nthreads 1 --local-directory "$POPFIT_SCRATCH" --no-dashboard --dashboard-address 127.0.0.1:0 \
  --worker-options "{\"lifetime\": \"$POPFIT_LIFETIME\", \"lifetime_stagger\": \"5m\",
    \"lifetime_restart\": true, \"dashboard_address\": \"127.0.0.1:0\"}" </dev/null >>popfit-mpi.log 2>&1 &
popfit "$@" --cluster "$folder/cluster.toml"
