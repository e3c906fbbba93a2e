"""The kinds of metadata that image files embed, each read and brought up to date in one place."""
