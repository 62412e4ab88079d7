"""The tags of MP3, MP4, Ogg, FLAC, AIFF and WMA files, by tinytag."""

from contextlib import suppress
from typing import BinaryIO

from tinytag import TinyTag, TinyTagException

PICTURE = "cover picture"
_NOT_TAGS = {"filename", "filesize", "mime_type", "duration", "channels", "bitrate", "bitdepth", "samplerate", "images"}


def read_tags(file: BinaryIO) -> dict[str, str] | None:
    """The tags by their names in lower case, with those of one name joined, or None for a file of another kind."""
    file.seek(0)
    with suppress(TinyTagException):
        tags = TinyTag.get(file_obj=file, duration=False, image=True)
        values = {name: value for name, value in tags.as_dict().items() if name not in _NOT_TAGS}
        texts = {
            name: "; ".join(map(str, value)) if isinstance(value, list) else str(value)
            for name, value in values.items()
        }
        return texts | ({PICTURE: ""} if tags.images.any else {})
    return None
