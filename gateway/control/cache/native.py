"""CasADi functions as machine code, where there is a C compiler."""

import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import casadi as ca

from gateway.control.cache.folder import cache_path, drafting

log = logging.getLogger(__name__)

# Without contraction the machine code rounds as the interpreter does, so results do not
# depend on whether there is a compiler.
_FLAGS = ("-O1", "-fPIC", "-shared", "-ffp-contract=off")
_WORTHWHILE = range(2_000, 200_000)
"""Numbers of instructions. Fewer are fast already, and more take too long to compile."""
_TIME_LIMIT = 300


def compiled(functions: Sequence[ca.Function]) -> Sequence[ca.Function]:
    """The same functions, compiled if that is possible and worth it, and otherwise as they are."""
    compiler = find_compiler()
    if not compiler or sum(function.n_instructions() for function in functions) not in _WORTHWHILE:
        return functions
    generator = ca.CodeGenerator("kernels")
    for function in functions:
        generator.add(function)
    source = generator.dump()
    key = hashlib.sha256(repr((source, _FLAGS, platform.machine())).encode()).hexdigest()
    library = cache_path("native", key + (".dll" if os.name == "nt" else ".so"))
    try:
        if not library.exists():
            _compile(compiler, source, library)
        return [ca.external(function.name(), str(library)) for function in functions]
    except (OSError, RuntimeError, subprocess.SubprocessError) as error:
        log.warning("The model was not compiled, so solves are slower: %s", error)
        return functions


def find_compiler() -> list[str] | None:
    """The command in `CC`, or a usual one. `LEMPC_COMPILE=0` turns compiling off."""
    if os.environ.get("LEMPC_COMPILE") == "0":
        return None
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    commands = [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]
    return next((command for command in commands if shutil.which(command[0])), None)


def _compile(compiler: list[str], source: str, library: Path) -> None:
    log.info("Compiling the model. This is done once.")
    with drafting(library) as draft:
        draft.with_suffix(".c").write_text(source, encoding="utf-8")
        command = [*compiler, *_FLAGS, str(draft.with_suffix(".c")), "-o", str(draft), "-lm"]
        subprocess.run(command, check=True, capture_output=True, timeout=_TIME_LIMIT)
