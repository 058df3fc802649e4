"""What the workflow has to do, worked out before any job."""
