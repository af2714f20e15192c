"""These tests run under mpirun, with --only-mpi. All ranks share one scratch folder."""

import pytest


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(comm, tmp_path, monkeypatch):
    monkeypatch.chdir(comm.bcast(tmp_path))
