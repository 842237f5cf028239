"""Repeat the experiments of Kasarapu & Allison (2015) beside their figures."""

from common import run_sections
from paper import applications, gaussian, kappa, vmf

if __name__ == "__main__":
    sections = [
        gaussian.real_tables,
        gaussian.simulations,
        gaussian.message_parts,
        kappa.estimates,
        kappa.goodness_of_fit,
        vmf.mixtures,
        applications.text,
        applications.protein,
    ]
    run_sections(__doc__, {section.__name__: section for section in sections})
