"""The power on every link: path loss, shadowing and blockage. No policy changes it."""
