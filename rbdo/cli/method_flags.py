"""The flags that set a method's arguments, with the type and the help of each."""

METHOD_SETTINGS = {
    "variates": (int, "most inputs that interact (pdd, rdd)"),
    "order": (int, "polynomial order (pdd)"),
    "points": (
        int,
        "points along each input; with two objectives, designs on the front (default 7)",
    ),
    "estimator": (str, "auto, simulation or saddlepoint"),
    "samples": (int, "sample size of a simulation"),
    "tolerance": (float, "relative error that a check on the model accepts (default 0.05)"),
    "batch": (int, "how many runs can go at once (adaptive; default: the workers)"),
    "max_runs": (int, "most runs of the model to spend; 0 answers from --known alone"),
}
