"""Reading a scenario file into plain fields."""

import json
import tomllib
from pathlib import Path
from typing import Any

from gym_flowsched.errors import FlowSchedError


def read_fields(path: Path) -> dict[str, Any]:
    try:
        text = path.read_text("utf-8-sig")
        fields = json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text)
    except (OSError, ValueError) as error:
        raise FlowSchedError(f"cannot be read: {error}") from None
    return {"name": path.stem, **fields}
