"""The run store on disk, and the replay of its runs."""
