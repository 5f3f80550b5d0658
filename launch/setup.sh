# Sourced by launch/run and launch/test. Makes the environment on first use, and then sets
# $venv and $mpiexec. DISTPR_VENV moves the environment; DISTPR_MPI=wheel ignores the site's MPI.

root=$(cd -P "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${DISTPR_VENV:-$root/.venv}

say() { (printf 'distpr: %s\n' "$*" >&2) || true; } # A closed pipe ends only the subshell.
fail() { say "$*"; exit 1; }
logged() { "$@" >>"$venv/setup.log" 2>&1 </dev/null; }
pip_install() { logged "$venv/bin/python" -m pip install --disable-pip-version-check "$@"; }

find_python() {
    local candidate
    for candidate in ${PYTHON:-} python3 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    fail "needs Python 3.11 or newer. Load its module, or set PYTHON to its path."
}

site_launcher() {
    local found
    [ "${DISTPR_MPI:-}" != wheel ] || return 0
    for found in $(type -ap mpiexec mpirun); do
        [ "$found" -ef "$venv/bin/${found##*/}" ] || { echo "$found"; return; }
    done
}

library_loads() {
    logged "$venv/bin/python" -c 'import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI'
}

set_up_mpi() {
    logged "$venv/bin/python" -m pip uninstall --yes mpich
    if [ -n "$site" ] && library_loads; then
        say "using the site's MPI, $site"
    elif pip_install --editable "$root[mpich]"; then
        say "${site:+mpi4py cannot load the library of $site; }using MPI from the mpich wheel"
    else
        say "found no MPI and could not install the mpich wheel, so only one rank can run"
    fi
}

has_fftw_headers() {
    [ -n "${FFTW_DIR:-}${FFTW_ROOT:-}${FFTW_INCLUDE_DIR:-}" ] ||
        echo '#include <fftw3.h>' | "${CC:-cc}" -E - >/dev/null 2>&1
}

set_up_mpi4py_fft() {
    if ! has_fftw_headers; then
        say "FFTW's headers (libfftw3-dev or fftw-devel) are missing, so the back end is pyfftw"
    elif ! pip_install --no-cache-dir --editable "$root[cluster]"; then
        say "cannot build mpi4py-fft (see $venv/setup.log), so the back end is pyfftw"
    fi
}

is_ready() { [ "$(cat "$venv/ready" 2>/dev/null)" = "$wanted" ]; }

set_up() {
    local python
    mkdir -p "$venv" || fail "cannot write $venv. Set DISTPR_VENV to a folder of your own."
    # Of several jobs that start at once, one does the work and the others wait for it.
    exec 9>"$venv/lock"
    flock 9 2>/dev/null || true
    if ! is_ready; then
        say "setting up $venv; this takes a minute or two, once"
        python=$(find_python) || exit
        logged "$python" -m venv "$venv" || fail "cannot make $venv. Install python3-venv."
        pip_install --editable "$root[test]" || fail "pip failed; $venv/setup.log says why."
        pip_install --editable "$root[microscopes,detectors]" ||
            say "cannot install the readers of ND2, CZI, LIF, EDF and CBF (see $venv/setup.log)"
        set_up_mpi
        set_up_mpi4py_fft
        logged "$venv/bin/python" -m compileall -q "$root/distpr" # Even where Python caches none.
        echo "$wanted" >"$venv/ready"
    fi
    exec 9>&-
}

site=$(site_launcher)
wanted="$root $site $(cat "$root/pyproject.toml" "$root/launch/setup.sh" | cksum)"
is_ready || set_up

mpiexec=$site
[ ! -x "$venv/bin/mpiexec" ] || mpiexec=$venv/bin/mpiexec

# Open MPI, unlike MPICH, refuses by default to run as root or on more ranks than cores.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=${OMPI_MCA_rmaps_base_oversubscribe:-1}
export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}
# It also follows every nonzero exit status with a notice that buries distpr's own message.
export OMPI_MCA_orte_execute_quiet=${OMPI_MCA_orte_execute_quiet:-1}
