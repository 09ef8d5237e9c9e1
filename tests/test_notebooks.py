from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
COLLECT_GARBAGE_SELDOM = "--IPKernelApp.exec_lines=__import__('gc').set_threshold(200_000)"  # as the command line does


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_cleanly_and_is_stored_small_with_its_figures(path, tmp_path, request):
    import nbclient
    import nbformat

    if "EPICALIB_DATA" in path.read_text(encoding="utf-8"):
        request.getfixturevalue("public_data")

    def outputs(notebook):
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]

    def figures(notebook):
        return sum("image/png" in output.get("data", {}) for output in outputs(notebook))

    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    resources = {"metadata": {"path": tmp_path}}
    client = nbclient.NotebookClient(notebook, timeout=900, resources=resources)
    client.extra_arguments = [COLLECT_GARBAGE_SELDOM]
    client.execute()
    assert figures(notebook) == stored > 0
    assert not [output for output in outputs(notebook) if output.get("name") == "stderr"]
    assert path.stat().st_size < 1_000_000
