"""Write the JSON Schemas of the card and of summary.json. `make schemas` runs this."""

import json
from pathlib import Path

from qstar_coffea.settings.card import Card
from qstar_coffea.tallies.summary import Summary

SCHEMAS = {"card.schema.json": Card, "summary.schema.json": Summary}

if __name__ == "__main__":
    for name, model in SCHEMAS.items():
        text = json.dumps(model.model_json_schema(), indent=1, ensure_ascii=False)
        (Path(__file__).parent / name).write_text(text + "\n", "utf-8")
