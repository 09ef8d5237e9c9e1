"""The name of a hub's file, and its cells as CSV or Parquet."""

from __future__ import annotations

import io
import re
from pathlib import Path

import pandas as pd

from estimation.results.formats import table_text
from simulators.errors import InputError
from simulators.files import is_file, writing
from simulators.reading.data_files import DataFile, Request

_MODEL_ID = r"[A-Za-z0-9_]+-[A-Za-z0-9_]+"
_DATE = r"\d{4}-\d{2}-\d{2}"


def path_for(output: Path, reference_date: str) -> tuple[Path, list[str]]:
    """Return the file for a round, and any warning of its name. A hub wants ``TEAM-MODEL/DATE-TEAM-MODEL.csv``."""
    is_device = output.exists() and not (output.is_dir() or output.is_file())
    if is_device:
        return output, []
    if output.is_dir() or not (output.suffix or output.exists()):
        model_id = output.resolve().name
        if not re.fullmatch(_MODEL_ID, model_id):
            cause = f"a hub's file is named after its folder, and {model_id!r} is not of the form TEAM-MODEL."
            raise InputError.at("output", cause, "Give a folder such as model-output/myteam-mymodel, or a .csv file.")
        return output / f"{reference_date}-{model_id}.csv", []
    if (dated := re.match(_DATE, output.name)) and dated[0] != reference_date:
        cause = f"the file is named for {dated[0]}, but the reference date is {reference_date}."
        raise InputError.at("output, reference_date", cause, "Correct one of them: a hub wants them to be the same.")
    if re.fullmatch(rf"{_DATE}-{_MODEL_ID}\.(csv|parquet)", output.name):
        return output, []
    ending = "parquet" if _is_parquet(output) else "csv"
    return output, [f"A hub takes this file only under a name like {reference_date}-TEAM-MODEL.{ending}."]


def write_hub_file(table: pd.DataFrame, path: Path, append: bool) -> None:
    cells = pd.read_csv(io.StringIO(table_text(table)), dtype=str, keep_default_na=False)
    if append and is_file(path):
        cells = pd.concat([_other_rows(path, cells), cells], ignore_index=True)
    content = _parquet(cells) if _is_parquet(path) else cells.to_csv(index=False, lineterminator="\n").encode()
    with writing(path, binary=True) as stream:
        stream.write(content)


def _is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def _other_rows(path: Path, new: pd.DataFrame) -> pd.DataFrame:
    """Return the file's rows, as texts, but for the quantiles of this target and location."""
    old = DataFile.open(str(path), Path(), "output").table(Request(header_row=1, timed=False)).cells.fillna("")
    reference_date = new["reference_date"].iloc[0]
    if sorted(old.columns) != sorted(new.columns) or (old["reference_date"] != reference_date).any():
        cause = f"this is not a hub's file for {reference_date}, and is left as it is."
        raise InputError.at(str(path), cause, "Give another name, or leave out `append`.")
    keys = ["target", "location", "output_type"]
    return old.loc[~(old[keys] == new[keys].iloc[0]).all(axis=1), new.columns]


def _parquet(cells: pd.DataFrame) -> bytes:
    """The types are FluSight's. The levels are text, as in any hub that also takes categories or samples."""
    import pyarrow as pa
    import pyarrow.parquet

    kinds = {
        "reference_date": pa.date32(),
        "target_end_date": pa.date32(),
        "horizon": pa.int32(),
        "value": pa.float64(),
    }
    columns = {}
    for name in cells.columns:
        texts = [None if text == "" or (text == "NA" and name in kinds) else text for text in cells[name]]
        columns[name] = pa.array(texts, pa.string()).cast(kinds.get(name, pa.string()))
    content = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), content)
    return content.getvalue()
