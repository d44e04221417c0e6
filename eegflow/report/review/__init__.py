"""The page on which a reader accepts, rejects or moves detections."""
