#!/usr/bin/env bash
# A scheduler and workers started by hand, which accept only holders of the certificate.
#
#   tls.sh keys DIR         once: makes the certificate, and DIR/cluster.toml for popfit's --cluster
#   tls.sh scheduler DIR    on one node
#   tls.sh workers DIR [N]  on each node: N workers, by default one per core
#
# DIR must be on a file system that the nodes share. worker-env.sh lists the settings.
set -euo pipefail
source "$(dirname "$0")/worker-env.sh"
folder=${2:?usage: tls.sh keys|scheduler|workers DIR}
common=(--scheduler-file "$folder/scheduler.json" --interface "$POPFIT_INTERFACE" --protocol tls
  --no-dashboard --dashboard-address 127.0.0.1:0)
require_tls "$folder"

case $1 in
keys)
  if [ -e "$folder/key.pem" ]; then
    echo "$folder/key.pem exists, and is kept" >&2
    exit 1
  fi
  umask 077
  mkdir -p "$folder"
  # A file, since the LibreSSL of macOS may lack -addext.
  printf '%s\n' '[req]' distinguished_name=name x509_extensions=uses '[name]' '[uses]' \
    basicConstraints=critical,CA:true subjectKeyIdentifier=hash authorityKeyIdentifier=keyid \
    keyUsage=digitalSignature,keyEncipherment,keyCertSign >"$folder/openssl.cnf"
  openssl req -x509 -newkey rsa:3072 -nodes -days 365 -subj /CN=popfit -config "$folder/openssl.cnf" \
    -keyout "$folder/key.pem" -out "$folder/cert.pem" 2>/dev/null
  cp "$(dirname "$0")/tls.toml" "$folder/cluster.toml"
  ;;
scheduler)
  exec dask scheduler "${common[@]}" --port "${POPFIT_PORT:-0}"
  ;;
workers)
  cores=${3:-$(env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)}
  trap 'kill $(jobs -p) 2>/dev/null; wait; exit' INT TERM
  # Dask's workers give up when the network drops. A scheduler that has ended has removed its file.
  while :; do
    dask worker "${common[@]}" --nworkers "$cores" --nthreads 1 --local-directory "$POPFIT_SCRATCH" \
      --lifetime "$POPFIT_LIFETIME" --lifetime-stagger 5m --lifetime-restart &
    wait $! || true
    sleep 2
    [ -e "$folder/scheduler.json" ] || break
  done
  ;;
*)
  echo "usage: tls.sh keys|scheduler|workers DIR" >&2
  exit 2
  ;;
esac
