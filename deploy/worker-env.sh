# Sourced by the scripts beside it: the settings of a worker that popfit did not start itself.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_NUM_THREADS=1
POPFIT_SCRATCH=${POPFIT_SCRATCH:-${TMPDIR:-/tmp}/popfit-$(id -u)}
export NUMBA_CACHE_DIR=${NUMBA_CACHE_DIR:-$POPFIT_SCRATCH/numba}
# The network that the nodes share, such as ib0. Without it, nothing listens beyond this machine.
POPFIT_INTERFACE=${POPFIT_INTERFACE:-$([ "$(uname)" = Linux ] && echo lo || echo lo0)}
POPFIT_LIFETIME=${POPFIT_LIFETIME:-4h}
export DASK_DISTRIBUTED__ADMIN__TICK__LIMIT=1h
mkdir -p -m 700 "$POPFIT_SCRATCH"

# Through Dask's configuration: dask-mpi has no flags for TLS, and the scheduler's rule out --interface.
require_tls() {
  local tls=DASK_DISTRIBUTED__COMM__TLS__
  export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True "${tls}CA_FILE=$1/cert.pem" \
    "$tls"{SCHEDULER,WORKER}"__CERT=$1/cert.pem" "$tls"{SCHEDULER,WORKER}"__KEY=$1/key.pem"
}
