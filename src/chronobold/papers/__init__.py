"""Rerunning published studies, and setting their figures beside ours."""
