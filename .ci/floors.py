"""Print the floors that the installed package declares, as pins for pip."""

import re
from importlib.metadata import requires

for requirement in requires("sklearn-mml") or []:
    if floor := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
