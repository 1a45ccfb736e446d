# Builds a project on the published rayon-core and on the stand-in, and runs the builds in alternation.
# A `compare` script sources this from the root of the checkout.

fail() {
    echo "$0: $*" >&2
    exit 1
}

# Takes a project's folder in benches/, and the number of rounds. Builds `real` and `ours` in $work,
# and exits if there are no rounds to run.
prepare() {
    project=$1 rounds=$2
    [[ $rounds =~ ^(0|[1-9][0-9]*)$ ]] || fail "the number of rounds must be a whole number, not '$rounds'"
    work="${CARGO_TARGET_DIR:-target}/rayon/$project"
    # Only one of the two would obey it.
    unset TS_NUM_THREADS

    build real "rayon-core v1.13.0"
    build ours "rayon-core v1.13.0 ($(pwd -P)/rayon-core)" --config 'patch.crates-io.rayon-core.path="rayon-core"'
    ((rounds > 0)) || exit 0
}

# Takes a name, the line by which `cargo tree` must show rayon-core, and arguments for cargo.
build() {
    local name=$1 expected=$2 core
    shift 2
    # A patch rewrites the lock file, so each build has a copy of the project.
    mkdir -p "$work/$name"
    cp -Rp "benches/$project"/{Cargo.toml,Cargo.lock,src} "$work/$name"
    set -- --manifest-path "$work/$name/Cargo.toml" "$@"
    core=$(cargo tree --quiet --prefix none --no-dedupe --color never "$@" | grep '^rayon-core ' | sort -u)
    [[ $core == "$expected" ]] || fail "$name resolved $core"
    echo "$name: $core"
    cargo build --quiet --release --target-dir "$work/$name/target" "$@"
}

# Takes the names of the variants. In each round it calls `run VARIANT ROUND` for all of them, starting
# with another each time. That prints lines of `FIGURE VALUE`, which are kept for the functions below.
alternate() {
    local variants=("$@") round turn name before
    before=$(ticks)
    for ((round = 0; round < rounds; round++)); do
        for ((turn = 0; turn < $#; turn++)); do
            name=${variants[(round + turn) % $#]}
            run "$name" "$round" | sed "s/^/$name /"
        done
    done >"$work/times"
    echo "$before $(ticks)" | awk '$3 > $1 && (share = ($4 - $2) / ($3 - $1)) > 0.05 {
        printf "warning: the hypervisor took %.0f%% of the processor time, so the times are noisy\n", 100 * share
    }' >&2
}

# Prints all processor time so far and the part that a hypervisor took, where the system says.
ticks() {
    [[ ! -r /proc/stat ]] || awk 'NR == 1 { printf "%.0f %.0f", $2 + $3 + $4 + $5 + $6 + $7 + $8 + $9, $9 }' /proc/stat
}

figures() {
    awk '!seen[$2]++ { print $2 }' "$work/times"
}

# Takes a variant and a figure, and prints its value in each round.
values() {
    awk -v variant="$1" -v figure="$2" '$1 == variant && $2 == figure { print $3 }' "$work/times"
}
