"""Betas that another tool has estimated: SPM, FEAT, AFNI, GLMsingle, or plain images."""
