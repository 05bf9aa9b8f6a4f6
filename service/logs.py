"""Logs as one JSON object per line on standard error."""

import logging
import sys
from datetime import UTC, datetime
from typing import Any

import orjson

_logger = logging.getLogger("diakopt")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            "pid": record.process,
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        for name, value in line.items():
            if isinstance(value, str) and not value.isascii():  # a lone surrogate would lose the whole line
                line[name] = value.encode(errors="replace").decode()
        return orjson.dumps(line, default=str, option=orjson.OPT_UTC_Z).decode()


def configure(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())


def debug(message: str, **fields: Any) -> None:
    _logger.debug(message, extra={"fields": fields})


def info(message: str, **fields: Any) -> None:
    _logger.info(message, extra={"fields": fields})


def warning(message: str, **fields: Any) -> None:
    _logger.warning(message, extra={"fields": fields})


def exception(message: str, **fields: Any) -> None:
    _logger.exception(message, extra={"fields": fields})
