"""What the package needs of the compiler and of Python."""

import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

CMAKE = Path(sysconfig.get_path("scripts"), "cmake")


@pytest.mark.skipif(not CMAKE.exists(), reason="CMake is not installed beside this Python")
def test_an_old_compiler_is_refused_before_anything_is_built(tmp_path):
    like_gcc_8 = "-DCMAKE_CXX_FLAGS=-D__builtin_convertvector=unknown"
    command = [CMAKE, "-S", Path(__file__).parents[1], "-B", tmp_path, like_gcc_8]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert "tandemq needs GCC 9.3 or later" in done.stderr


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="this Python has a GIL")
def test_the_extensions_leave_the_gil_off():
    script = "import sys, tandemq._core, tandemq._simulator; sys.exit(sys._is_gil_enabled())"
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0
