"""The bare wavefront: one coherent, pixel-wise field, fused in the pipeline."""
