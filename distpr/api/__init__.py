"""The functions that `distpr` exports, which tie the layers below together."""
