"""A server's settings. Each is a variable VOLKERN_NAME, and some are also flags."""

import contextlib
import ipaddress
import os
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, FilePath, SecretStr, ValidationError
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from volkern_schema import FieldError, RequestError
from volkern_schema.problems import refusal

_LISTED = BeforeValidator(lambda x: x.replace(",", " ").split() if isinstance(x, str) else x)


def _half_the_memory() -> float:
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError, ValueError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes) / 2


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="VOLKERN_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path | None = None
    backend: str = "auto"
    threads: int | None = Field(None, ge=1, le=1024)
    api_keys: Annotated[list[SecretStr], NoDecode, _LISTED] = []
    allow_no_keys: bool = False
    allowed_hosts: Annotated[list[str], NoDecode, _LISTED] = []
    rate_limit: float = Field(500, gt=0)
    max_body_bytes: int = Field(64 * 2**20, gt=0)
    max_work: float = Field(1.5e11, gt=0)
    max_job_work: float = Field(2e13, gt=0)
    max_memory: float = Field(default_factory=_half_the_memory, gt=0)
    queue_depth: int = Field(256, ge=0)
    job_queue_depth: int = Field(1000, ge=1)
    job_slots: int = Field(2, ge=1, le=64)
    job_seconds: float = Field(7 * 86400, gt=0)
    max_data_bytes: int = Field(20 * 2**30, ge=2**16)
    max_spool_bytes: int = Field(4 * 2**30, ge=2**22)
    deadline_seconds: float = Field(300, gt=0)
    drain_seconds: float = Field(20, ge=0)
    scheduler: str | None = None
    tls_ca_file: FilePath | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None

    @classmethod
    def read(cls, **flags: Any) -> Self:
        """Reads and checks the settings. Flags that were given override the variables."""
        try:
            settings = cls(**{name: value for name, value in flags.items() if value is not None})
        except ValidationError as error:
            faults = [
                FieldError(field=f"VOLKERN_{str(e['loc'][0]).upper()}", message=f"{e['msg']}.")
                for e in error.errors()
            ]
            raise RequestError(faults) from None
        if os.environ.get("VOLKERN_API_KEYS") and not settings.api_keys:
            raise refusal("VOLKERN_API_KEYS", "is set but holds no key. Give some, or unset it.")
        if not (settings.api_keys or settings.allow_no_keys or _is_loopback(settings.host)):
            raise refusal(
                "--host",
                "is beyond loopback, and there are no keys. "
                "Set VOLKERN_API_KEYS, or give --allow-no-keys.",
            )
        given = settings.tls_ca_file, settings.tls_cert, settings.tls_key
        if any(given) and not (all(given) and (settings.scheduler or "").startswith("tls://")):
            raise refusal(
                "--tls-ca-file", "goes with --tls-cert, --tls-key and a --scheduler at tls://."
            )
        return settings

    @property
    def folder(self) -> Path:
        """The data folder. By default there is one for each port, so that two servers do not meet
        in it."""
        home = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")
        return self.data_dir or home / "volkern" / f"port-{self.port}"

    @property
    def tls(self) -> tuple[str, str, str] | None:
        files = str(self.tls_ca_file), str(self.tls_cert), str(self.tls_key)
        return files if self.tls_key else None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
