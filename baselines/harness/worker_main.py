"""The main module of a worker process. It stands in for the user's script."""

from . import worker

if __name__ == "__main__":
    worker.work(globals())
elif __name__ == "__mp_main__":  # a process that the run has spawned
    worker.load_job(globals())
