"""Reading the JSON inside a marker's text or a parameter."""

import json
from typing import Any

from ik_node.errors import RequestError


def parsed_object(text: object, what: str) -> dict[str, Any]:
    """Read a JSON object. Raises RequestError for anything else."""
    try:
        values = json.loads(text) if isinstance(text, str) else None
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise RequestError(f"{what} must hold a JSON object, not {text!r:.80}")
    return values
