"""HDF5, with the conventions of NeXus, Data Exchange and the detectors."""
