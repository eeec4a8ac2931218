"""Where the bundled examples and the migrations are."""

from pathlib import Path

from gateway.base.errors import BadInputError, suggest

PLANT_SUFFIX = ".toml"
SITE_SUFFIX = ".site.toml"


def bundled_folder(name: str) -> Path:
    """A data folder: inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def example_names() -> list[str]:
    files = bundled_folder("config").glob(f"*{PLANT_SUFFIX}")
    return sorted(file.stem for file in files if not file.name.endswith(SITE_SUFFIX))


def locate(reference: str | Path, suffix: str, base: Path = Path()) -> Path:
    """The file that a path relative to `base`, or the name of a bundled example, stands for."""
    path = base / Path(reference).expanduser()
    if path.is_file():
        return path
    if str(reference) in example_names():
        return bundled_folder("config") / f"{reference}{suffix}"
    if path.is_dir():
        raise BadInputError(f"{path}: this is a folder. Name the TOML file itself.")
    beside = [file.name for file in path.parent.glob("*.toml")]
    hint = suggest(path.name, [*example_names(), *beside])
    raise BadInputError(f"{path}: there is no such file or bundled example. {hint}")
