"""What Windows, macOS and ARM processors do differently, as far as it can be imitated on any system."""

import errno
import io
import ntpath
import os
import re
from contextlib import redirect_stdout
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest

from epicalib.cli.flags import reword
from epicalib.cli.streams import guarded_streams
from estimation import load_study
from estimation.plans import check_plan_destination
from estimation.results.folder import check_destination, whole_folder
from estimation.results.inputs import write_inputs
from simulators import InputError, file_systems
from simulators.compiler import library, machine_code, memory
from simulators.compiler.code import Module
from simulators.compiler.functions import entry_point_text
from simulators.files import refuse_same_files, writing
from simulators.kernels.runtime.cache import generated_module
from simulators.kernels.runtime.tables import laid_out


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(file_systems, "IS_WINDOWS", True)
    monkeypatch.setattr(file_systems.time, "sleep", lambda seconds: None)


def printed(text, stream):
    with redirect_stdout(stream), pytest.raises(SystemExit) as stop, guarded_streams():
        print(text, end="")
    return stop.value.code


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_code_page_loses_no_sign_and_merges_no_names(encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    assert printed("λ = −0.4 (−∞ to 2) in 北京, 南京", stream) == 0
    text = stream.buffer.getvalue().decode(encoding).replace("∞", "infinity")  # cp437 has that
    assert text == r"lambda = -0.4 (-infinity to 2) in \u5317\u4eac, \u5357\u4eac"


def test_windows_word_for_a_closed_pipe_is_no_error(windows):
    class Pipe(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    assert printed("more than was wanted", Pipe()) == 0


def test_a_printed_command_suits_windows_prompt(windows):
    assert reword(r"`draft_study('C:\\My data\\flu.csv')`") == r'epicalib init "C:\My data\flu.csv"'


def hold_open(monkeypatch, tries):
    """As Windows does while another program has a file open, refuse so many renamings."""
    replace, refusals = Path.replace, iter(range(tries))

    def refusing(path, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refusing)


def write_results(text):
    with whole_folder(Path("out")) as draft:
        (draft / "table.csv").write_text(text)


def test_a_virus_scanner_is_waited_for(windows, monkeypatch):
    write_results("old")
    hold_open(monkeypatch, 3)
    write_results("new")
    assert Path("out/table.csv").read_text() == "new" and [path.name for path in Path().iterdir()] == ["out"]


def test_a_file_that_is_open_in_excel_loses_nothing(windows, monkeypatch):
    write_results("old")
    hold_open(monkeypatch, 100)
    with pytest.raises(InputError, match=r"such as Excel.* safe in") as refusal:
        write_results("new")
    assert Path(re.search("safe in '(.*?)'", str(refusal.value))[1], "table.csv").read_text() == "new"
    with pytest.raises(InputError, match="such as Excel"), writing(Path("out/table.csv")) as stream:
        stream.write("newer")
    assert Path("out/table.csv").read_text() == "old"


def test_a_path_too_long_for_windows_is_refused_before_the_work(windows, monkeypatch):
    def touch(path):
        if len(str(path)) >= 260:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(path))
        path.write_bytes(b"")

    deep = Path("a" * (220 - len(str(Path.cwd()))))
    check_destination(deep)  # where long paths are turned on
    monkeypatch.setattr(Path, "touch", touch)
    check_destination(Path("out"))
    with pytest.raises(InputError, match="up to 259 characters"):
        check_destination(deep)
    assert not list(Path().iterdir())


def test_another_spelling_of_an_input_is_not_written_over(write):
    write("plan.csv", "time,u\n")
    if not Path("Plan.csv").exists():
        write("PLAN.csv", "another file\n")
        refuse_same_files({"--controls": Path("plan.csv"), "-o": Path("PLAN.csv")})
        os.link("plan.csv", "Plan.csv")  # one file by two names, as on macOS
    with pytest.raises(InputError, match="is also given for --controls"):
        refuse_same_files({"--controls": Path("plan.csv"), "-o": Path("Plan.csv")})


def test_another_spelling_of_a_fits_folder_is_not_replaced(monkeypatch):
    for name in ("région/fit", "Re\u0301gion"):
        Path(name).mkdir(parents=True, exist_ok=True)
    monkeypatch.setattr(Path, "samefile", lambda path, other: True)
    with pytest.raises(InputError, match="this holds the fit"):
        check_plan_destination(Path("Re\u0301gion"), Path("région/fit"))
    check_plan_destination(Path("plan"), Path("région/fit"))


@pytest.mark.skipif(file_systems.IS_WINDOWS, reason="the file cannot be made there")
def test_a_results_folder_holds_no_name_that_windows_reserves(write):
    series = {"file": write("aux.csv", "day,ill\n0,3\n1,8\n2,20\n"), "time": "day", "value": "ill", "measures": "I"}
    study = load_study({"model": "sir", "parameters": {"beta": {"between": [0.1, 3]}}, "series": {"ill": series}})
    Path("out").mkdir()
    assert write_inputs(Path("out"), study, 1).repeatable
    assert not [path for path in Path("out").rglob("*") if ntpath.isreserved(path.name)]


def every_call():
    """Return a kernel that calls each function of ``math``, and has each form that LLVM turns into another call."""
    names = [function.__name__ for function in library.FUNCTIONS if getattr(function, "__module__", "") == "math"]
    expressions = [f"math.{name}(a, b)" if name in ("copysign", "nextafter") else f"math.{name}(a)" for name in names]
    expressions += ["a ** b", "2.0 ** b", "10.0 ** b", "a ** 0.5", "a ** n", "2.0 ** n", "a % b", "round(b)"]
    lines = [f"out[{i}] = {expression}" for i, expression in enumerate(expressions)]
    lines += ["out[n] = np.zeros(n)[n // 2] + out.copy()[n]"]
    source = "import math\nimport numpy as np\ndef f(a, b, n, out):\n" + "".join(f"    {line}\n" for line in lines)
    return entry_point_text(generated_module(source).f, laid_out((0.5, 0.5, 2, np.zeros(1)))[0], "f", Module([], False))


def test_a_kernel_for_windows_calls_only_what_is_bound_there(monkeypatch):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple("x86_64-pc-windows-msvc-elf")  # llvmlite's own choice there
    machine = target.create_target_machine("x86-64", reloc="static", codemodel="jitdefault", jit=True)
    machine.emit_object = machine.emit_assembly
    monkeypatch.setattr(machine_code, "_target_machine", lambda: machine)
    assembly = machine_code.compiled(every_call())
    defined = re.findall(r"^(\w+):", assembly, re.MULTILINE)
    called = set(re.findall(r"movabsq\s+\$([a-z_]\w*),", assembly)).difference(defined)
    assert {"exp", "lgamma", "pow"} <= called
    assert called <= {*machine_code.WINDOWS_C_FUNCTIONS, memory.ALLOCATE, memory.FREE, memory.STOP}
