"""Effects that portraits, avatars, the camera, edits and augmentations share."""
