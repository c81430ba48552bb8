"""Object stores and web servers, through fsspec."""

from collections.abc import Mapping
from typing import IO, Any

Options = Mapping[str, Any]


def without_secrets(url: str) -> str:
    return url


def join(url: str, name: str) -> str:
    return f"{url}/{name}"


def parent(url: str) -> str:
    return url.rsplit("/", 1)[0]


def _resolve(url: str, options: Options) -> tuple[Any, str]:
    import fsspec

    return fsspec.url_to_fs(url, **options)


def read(url: str, options: Options, start: int | None, stop: int | None) -> bytes | None:
    system, path = _resolve(url, options)
    try:
        return system.cat_file(path, start=start, end=stop)
    except FileNotFoundError:
        return None


def open_stream(url: str, options: Options) -> IO[bytes]:
    system, path = _resolve(url, options)
    return system.open(path, "rb")


def write(url: str, options: Options, data: bytes) -> None:
    system, path = _resolve(url, options)
    system.pipe_file(path, data)


def create(url: str, options: Options, data: bytes) -> bool:
    system, path = _resolve(url, options)
    try:
        system.pipe_file(path, data, mode="create")
    except FileExistsError:
        return False
    return True


def stamp(url: str, options: Options) -> str | None:
    system, path = _resolve(url, options)
    return str(system.ukey(path)) if system.isfile(path) else None


def children(url: str, options: Options) -> list[str]:
    system, path = _resolve(url, options)
    try:
        return sorted(name.rstrip("/").rsplit("/", 1)[-1] for name in system.ls(path, detail=False))
    except FileNotFoundError:
        return []


def files(url: str, options: Options) -> dict[str, str]:
    system, path = _resolve(url, options)
    return {name[len(path) + 1 :]: str(info) for name, info in system.find(path, detail=True).items()}


def remove(url: str, options: Options) -> None:
    system, path = _resolve(url, options)
    if system.exists(path):
        system.rm(path, recursive=True)


def copy(url: str, target: str, options: Options) -> None:
    system, path = _resolve(url, options)
    system.cp_file(path, _resolve(target, options)[1])
