"""Multi-modal predictions of the surrounding vehicles."""
