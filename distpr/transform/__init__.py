"""The distributed, pruned and fused Fourier transform."""
