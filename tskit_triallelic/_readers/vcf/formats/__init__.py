"""VCF text, BCF and VCF Zarr. A format's only job is to yield chunks."""
