from pathlib import Path
from typing import Annotated

import typer

from cophase.cli.common import Overwrite, RecordFile, quantity_option
from cophase.records import exports
from cophase.records.calibration import write_calibration
from cophase.records.round import Round
from cophase.records.run import Run, load_run
from cophase.techtile import weight_files
from cophase.user_files.writing import check_output, replacing
from protocol.errors import InputError

_WHOLE_RUN = {
    "csv": exports.write_rounds_csv,
    "npz": exports.write_npz,
    "mat": exports.write_mat,
    "calibration": write_calibration,
}
_FORMATS = (*_WHOLE_RUN, "yaml", "flat-yaml", "sigmf")


def command(
    record: RecordFile,
    out: Annotated[
        Path,
        typer.Option(
            metavar="PATH", help="A .csv, .npz, .mat or .yaml file, or a folder for SigMF."
        ),
    ],
    format_name: Annotated[
        str | None,
        typer.Option(
            "--format", help=f"{', '.join(_FORMATS)}. By default, from the ending of --out."
        ),
    ] = None,
    round_number: Annotated[
        int | None,
        typer.Option(
            "--round", help="Only this round. YAML and SigMF default to the last that delivered."
        ),
    ] = None,
    sample_rate_hz: Annotated[
        float | None,
        quantity_option("Hz", "To state in SigMF files. By default, the run's.", 1, 1e12),
    ] = None,
    keep_amplitudes: Annotated[
        bool,
        typer.Option(
            "--keep-amplitudes", help="Write amplitudes to YAML, though Techtile ignores them."
        ),
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a recorded run's rounds (CSV), weights (npz, mat, Techtile's YAML), waveforms
    (SigMF), or the errors that it learned (calibration)."""
    kind = (format_name or out.suffix[1:]).lower().replace("yml", "yaml")
    if kind not in _FORMATS:
        raise InputError(
            f"cannot tell what to write to {out}; pass --format with one of {', '.join(_FORMATS)}"
        )
    if keep_amplitudes and kind != "yaml":
        raise InputError(f"--keep-amplitudes is for the format yaml, not {kind}")
    run = load_run(record)
    if round_number is not None:
        run = Run(run.header, tuple(each for each in run.rounds if each.number == round_number))
        if not run.rounds:
            raise InputError(f"{record} has no round {round_number}")
    if kind == "sigmf":
        sample_rate_hz = sample_rate_hz or run.settings.get("sample_rate_hz")
        _export_sigmf(run, _last_sent(run, round_number), out, sample_rate_hz, overwrite)
    else:
        check_output(out, overwrite, sources=(record,))
        with replacing(out) as draft:
            if kind in _WHOLE_RUN:
                _WHOLE_RUN[kind](run, draft)
            elif kind == "flat-yaml":
                weight_files.write_phases(_last_sent(run, round_number), draft)
            else:
                weight_files.write_weights(_last_sent(run, round_number), draft, keep_amplitudes)
    print(f"Wrote {out}")


def _last_sent(run: Run, asked_for: int | None) -> Round:
    """A probe is taken only if it was asked for by its number."""
    sent = [each for each in run.rounds if each.applied.any()]
    for each in reversed(sent):
        if not each.probe or each.number == asked_for:
            return each
    if sent:
        raise InputError("the run sent only probes; to export one of those, pass --round")
    raise InputError(
        "nothing was sent in that round"
        if len(run.rounds) == 1
        else "nothing was sent in any round"
    )


def _export_sigmf(
    run: Run, each: Round, folder: Path, sample_rate_hz: float | None, overwrite: bool
) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but SigMF needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    for stem in exports.sigmf_stems(each, folder):
        for ending in ("data", "meta"):
            check_output(stem.with_name(f"{stem.name}.sigmf-{ending}"), overwrite)
    exports.write_sigmf(run, each, folder, sample_rate_hz)
