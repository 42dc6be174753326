#!/bin/sh
# Runs a streaming replica of the server at PRIMARY_HOST, as PGUSER with PGPASSWORD. The first start copies the primary.
set -eu
export PGDATA="${PGDATA:-/var/lib/postgresql/data}"
copy=$PGDATA/replica

# The copy gets its name only when it is whole, so an interrupted one is made again and a finished one is never replaced.
if [ ! -d "$copy" ]; then
  rm -rf "$copy.partial"
  pg_basebackup --host="$PRIMARY_HOST" --pgdata="$copy.partial" --checkpoint=fast --write-recovery-conf
  mv "$copy.partial" "$copy"
fi

# With feedback, the primary keeps the rows that a query here still needs, and replay does not cancel that query.
exec postgres -D "$copy" -c hot_standby_feedback=on
