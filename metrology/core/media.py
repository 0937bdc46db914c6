"""The kinds of file that a figure can be handed out as."""

from typing import Literal

ImageFormat = Literal["png", "svg", "pdf"]
IMAGE_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}
