"""Fit the protein null model, and write the parameter file that the package ships."""

import json
from pathlib import Path

from common import parser, proteins

from sklearn_mml import MMLvMFMixture

if __name__ == "__main__":
    X = proteins(parser(__doc__).parse_args().data)["X"]
    model = MMLvMFMixture(resolution=1e-3, tol=1e-9).fit(X)
    stored = {
        "source": f"{len(X)} backbone directions of ASTRAL SCOP-40, version 1.75",
        "weights": model.weights_.round(10).tolist(),
        "means": model.means_.round(7).tolist(),
        "concentrations": model.concentrations_.round(4).tolist(),
    }
    lines = [
        f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in stored.items()
    ]
    path = Path(__file__).parents[1] / "sklearn_mml" / "protein" / "null_model.json"
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"Wrote {model.n_components_} components to {path}")
