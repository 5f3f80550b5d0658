# Sourced by the checks. Sets up as launch/run does, and moves to a temporary folder with a scene.

source "$(dirname "${BASH_SOURCE[0]}")/../setup.sh"
export PATH=$venv/bin:$PATH

clean_up() { :; }
work=$(mktemp -d) || exit
trap 'clean_up; cd /; rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
cd "$work" || exit

# Runs a command for five minutes at most, and shows its output only if it fails.
quietly() {
    timeout --foreground --kill-after 10 300 "$@" >"$work/log" 2>&1 </dev/null ||
        { cat "$work/log" >&2; fail "failed: $*"; }
}

# Fails unless two result or study files hold the same bits, times aside.
same() { python "$root/launch/checks/same.py" "$@" || exit; }

quietly distpr simulate seven-segment --size 128 -o scene
exact=(scene/problem.toml --reproducible --no-figure)
