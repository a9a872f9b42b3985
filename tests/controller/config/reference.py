"""Writes the key tables of docs/configuration.md from the schema: python -m tests.controller.config.reference."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from controller.config.schema import Config

HEADING = "## Keys\n"


def reference_tables(schema):
    lines = [HEADING]
    for name, field in schema.model_fields.items():
        if not (isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)):
            continue
        lines += [f"### [{name}]\n", *([f"{field.annotation.__doc__}\n"] if field.annotation.__doc__ else [])]
        lines += ["| key | default | meaning |", "|---|---|---|"]
        for key, entry in field.annotation.model_fields.items():
            default = entry.get_default(call_default_factory=True)
            shown = (
                "unset"
                if default is None
                else f"`{default:g}`"
                if isinstance(default, float)
                else f"`{json.dumps(default)}`"
            )
            choices = get_args(entry.annotation) if get_origin(entry.annotation) is Literal else ()
            listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
            lines.append(f"| `{key}` | {shown} | {' '.join(entry.description.split())}{listed} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    page = Path(__file__).parents[3] / "docs/configuration.md"
    page.write_text(page.read_text("utf-8").partition(HEADING)[0] + reference_tables(Config), "utf-8")
