#!/usr/bin/env bash
# Stock db_bench on a 4+2 array of files, read back with two of them gone.
#
#   demo.sh KVRAID DIRECTORY [RECORDS]
#
# It works in a new directory under DIRECTORY, and removes it.
set -euo pipefail

kvraid=$(realpath "$1")
records=${3:-100000}
readonly key_size=24 value_size=2000
scratch=$(mktemp -d -p "$(realpath "$2")" demo.XXXXXX)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

say() { printf '\n== %s\n' "$*"; }

load=(db_bench --benchmarks=filluniquerandom --seed=1 --num="$records"
  --key_size="$key_size" --value_size="$value_size" --compression_type=none)

say "Make an array of 4 data and 2 parity devices, on files"
"$kvraid" create array --size "$((64 + records / 1000))M" d0 d1 d2 d3 d4 d5

say "Load $records records with Debian's db_bench, unmodified"
"$kvraid" run -- "${load[@]}" --db=array/db 2>&1 | tr '\r' '\n' | tail -n 1
"$kvraid" cat array/db/LOG |
  awk -v stored=$((records * (key_size + value_size))) '
    /kvraid.device-bytes-written:/ { written = $NF }
    END {
      printf "%.1f MiB of keys and values, %.1f MiB written to the devices: %.2f bytes a byte\n",
        stored / 2^20, written / 2^20, written / stored
    }'

say "Delete two of the devices"
rm -v d1 d4
"$kvraid" status array || (($? == 1))

say "Read everything back, and compare it with the same load on plain RocksDB"
"${load[@]}" --db=plain >/dev/null 2>&1
ldb --db=plain scan --hex >expected
"$kvraid" run -- ldb --db=array/db scan --hex | cmp - expected
echo "All $(wc -l <expected) records match."
