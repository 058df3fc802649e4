"""The univariate GLM, beside the decoders' weights."""
