def cube(x):
    return {"y": x**3}
