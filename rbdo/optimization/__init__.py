"""The search for the optimum: the trust region, its subproblem, and each constraint's status."""
