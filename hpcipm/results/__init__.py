"""The files of a run: HDF5, XDMF and CSV."""
