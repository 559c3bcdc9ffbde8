"""The search for the optimum: subregions, what a driver sees in each, and the verdict."""
