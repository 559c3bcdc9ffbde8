"""The methods: each turns few runs of the model into an approximation near one design."""
