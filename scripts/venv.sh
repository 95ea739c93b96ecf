# Sourced by the other scripts: makes the virtual environment "$1" with the project and the extras "$2", once.
# "$3" is an option for pip.
root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)

prepare_venv() {
    venv="$root/$1"
    wanted="$root $(cksum <"$root/pyproject.toml")"
    if [ "$(cat "$venv/installed" 2>/dev/null)" = "$wanted" ]; then
        return
    fi
    for python in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 python ''; do
        if [ -z "$python" ]; then
            echo "cophase needs Python 3.11 or later; set PYTHON to its path" >&2
            exit 2
        elif "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            break
        fi
    done
    echo "Installing cophase into $1; this happens once." >&2
    "$python" -m venv --clear "$venv" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check ${3:+"$3"} --editable "$root$2" >&2
    (cd "$root" && "$venv/bin/python" -m compileall -q protocol coordinator antenna_node cophase) >&2
    echo "$wanted" >"$venv/installed"
}
