"""Decoding by FFmpeg's libraries, for what libsndfile cannot read. PyAV is an extra: import this module late."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, repeat
from typing import Any, BinaryIO

import av
import av.logging
import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.common.text import counted
from rdcs.files.decoders import Unreadable, left_out, shortfall
from rdcs.files.headers.apple import stored_speakers
from rdcs.files.headers.mended import DAMAGED, Mended
from rdcs.files.inputs import Overlay
from rdcs.model.signals.speakers import Arrangement

_WINDOW = 12  # pieces on each side of a gap that must agree on it, since stamps may waver
_LEAST_SECONDS = 0.004
_MOST_SECONDS = 600  # a longer one is a wrong stamp, or another recording
_SILENCE = 1 << 16  # frames at once


class Gaps:
    """Finds and fills the gaps of one stream. `tick` is the resolution of its time stamps, in seconds."""

    def __init__(self, sample_rate: int, tick: float) -> None:
        self._rate = sample_rate
        self._tick = max(1.0, tick * sample_rate)
        self.filled: list[tuple[float, float]] = []  # when each began and how long it was, in seconds
        self._unfilled: list[tuple[float, float]] = []

    def _settled(self, lateness: Iterable[float]) -> float:
        """The mean of the earliest stamps, in which their rounding cancels."""
        values = np.array(list(lateness))
        return float(values[values <= values.min() + self._tick].mean())

    def _length(self, before: Iterable[float], after: Iterable[float], piece: int) -> int:
        """A gap's length in frames, rounded to a whole number of pieces or of ticks if it is nearly one."""
        length = self._settled(after) - self._settled(before)
        unit = piece if abs(length - piece * round(length / piece)) < self._tick / 3 else self._tick
        return round(unit * round(length / unit))

    def fill(self, pieces: Iterable[tuple[float | None, np.ndarray]]) -> Iterator[np.ndarray]:
        """Pass on (channels, frames) pieces that are stamped in seconds, with silence where some are missing."""
        before: deque[float] = deque(maxlen=_WINDOW)  # by how many frames stamps are ahead of the sound that came
        after: deque[float] = deque()
        held: deque[np.ndarray] = deque()
        arrived = 0
        written = 0
        lateness = 0.0
        piece = 1
        for stamped in chain(pieces, repeat(None, _WINDOW)):
            if stamped is not None:
                time, samples = stamped
                lateness = lateness if time is None else time * self._rate - arrived
                arrived += samples.shape[1]
                after.append(lateness)
                held.append(samples)
            if not held or (stamped is not None and len(held) < _WINDOW):
                continue
            if before and min(after) - max(before) > max(_LEAST_SECONDS * self._rate, 2 * self._tick):
                length = self._length(before, after, piece)
                fits = length <= _MOST_SECONDS * self._rate
                (self.filled if fits else self._unfilled).append((written / self._rate, length / self._rate))
                if fits:
                    for start in range(0, length, _SILENCE):
                        yield np.zeros((len(held[0]), min(_SILENCE, length - start)))
                    written += length
                before = deque((value + length for value in before), _WINDOW)
            before.append(after.popleft())
            piece = max(1, held[0].shape[1])
            written += held[0].shape[1]
            yield held.popleft()

    def warnings(self) -> list[str]:
        fates = {"silence was put there, so later sound keeps its time": self.filled}
        fates["that is too long to fill, so later sound comes early"] = self._unfilled
        return [
            f"its time stamps have {counted(len(gaps), 'gap')}, "
            f"{sum(length for _, length in gaps):.3g} s in all and the first at {gaps[0][0]:.3f} s; {fate}"
            for fate, gaps in fates.items()
            if gaps
        ]


# Containers that hold their own sound. Playlists and scripts (concat, hls, dash) name other files, and are left out.
_COUNTED = ("mov", "wv", "flac", "ape", "tta", "tak", "nistsphere", "dsf")  # these state their exact length
_BARE = ("mp3", "aac", "loas", "ac3", "eac3", "dts", "truehd")  # no header, so a guess from a few bytes
_OTHERS = (
    *("matroska", "ogg", "avi", "asf", "flv", "mpeg", "mpegts"),
    *("wav", "w64", "aiff", "caf", "au", "voc", "amr", "iff", "mpc8"),
)
_ONLY_THIS_FILE = {"format_whitelist": ",".join(_COUNTED + _BARE + _OTHERS), "protocol_whitelist": "none"}
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise. Since, it cannot be told.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}

_BLOCK = 1 << 17  # samples
_PROOF = 8  # frames of one form that must open a bare stream, before the guess is believed
_SLACK_SECONDS = 0.1  # of lengths, for a codec's delay and a container's rounding


def _subtype(codec: av.AudioCodecContext, sample_format: str) -> str:
    """libsndfile's name for samples as fine as these, or the name of a lossy codec."""
    if codec.codec.lossy and codec.name != "wavpack":
        return codec.codec.canonical_name.upper()
    extra = codec.extradata or b""
    wide = "32" in codec.name or {
        "flac": int.from_bytes(extra[12:14]) >> 4 & 31 >= 24,
        "alac": extra[17:18] == b"\x20",
    }.get(codec.name)
    names = {"u8": "PCM_U8", "s16": "PCM_16", "s32": "PCM_32" if wide else "PCM_24", "dbl": "DOUBLE"}
    return names.get(sample_format.rstrip("p"), "FLOAT")


def _samples(frame: av.AudioFrame) -> np.ndarray:
    """A decoded frame's samples as (channels, frames), at a full scale of 1."""
    kind = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}[frame.format.name.rstrip("p")]
    channels = frame.layout.nb_channels
    if frame.format.is_planar and channels >= 8:  # PyAV miscounts the planes of so many
        (frame,) = av.AudioResampler(frame.format.packed).resample(frame)
    planes: tuple[Any, ...] = frame.planes
    if frame.format.is_planar:
        values = np.stack([np.frombuffer(plane, kind, frame.samples) for plane in planes])
    else:
        values = np.frombuffer(planes[0], kind, frame.samples * channels).reshape(-1, channels).T
    if values.dtype.kind == "f":
        return values.astype(float)
    return values / 2.0 ** (8 * values.itemsize - 1) - (kind == "u1")


class PyAv:
    def __init__(self, file: BinaryIO, mended: Mended) -> None:
        self._view = Overlay(file)  # it has no name, so only the contents decide what the file is
        self._warning = mended.warning
        self._damaged = False
        self._notes: list[str] = []
        self._foreign_seconds = 0.0
        try:
            with self._errors() as opening_errors:
                self._container = av.open(self._view, "r", container_options=_ONLY_THIS_FILE, **_ANY_TAGS)
        except av.FFmpegError:
            self._view.check()
            raise Unreadable from None
        try:
            self._kind = self._container.format.name.split(",")[0]
            self._damaged = self._kind == "matroska" and self._container.format.name in opening_errors
            self._begin()
        except BaseException:
            self.close()
            raise

    def _begin(self) -> None:
        """Choose the track, and take its form from its first frames: a container may be wrong about it."""
        tracks = [track for track in self._container.streams.audio if track.codec_context]
        if not tracks:
            raise RdcsError("it has no sound track that can be decoded; give a recording with sound")
        self._track = track = max(tracks, key=lambda track: bool(track.disposition & av.stream.Disposition.default))
        if (count := len(self._container.streams.audio)) > 1:
            self._notes.append(
                f"it has {count} sound tracks, and only stream {track.index} was read; extract another with ffmpeg -map"
            )
        track.codec_context.thread_count = 1
        track.codec_context.options = {"err_detect": "crccheck"}
        frames = self._frames()
        opening = [frame for _, frame in zip(range(_PROOF), frames, strict=False)]
        forms = {(frame.sample_rate, frame.layout.nb_channels) for frame in opening}
        if self._kind in _BARE and (len(forms) != 1 or len(opening) < _PROOF // 2):
            raise Unreadable
        if not opening:
            raise RdcsError("none of its sound can be decoded, so it is empty, damaged or cut short; copy it again")
        first = opening[0]
        self._all_frames = chain(opening, frames)
        self.sample_rate = first.sample_rate
        self.channels = first.layout.nb_channels
        self.subtype = _subtype(track.codec_context, first.format.name)
        self.tags = {**self._container.metadata, **track.metadata}
        self._gaps = Gaps(self.sample_rate, float(track.time_base or 0))
        self.speakers = self._speakers(first.layout)
        seconds = track.duration * track.time_base if track.duration and track.time_base else None
        self._promised = round(seconds * self.sample_rate) if seconds and self._kind in _COUNTED else 0
        whole = (self._container.duration or 0) * self.sample_rate // av.time_base
        self.expected_frames: int | None = self._promised or whole

    def _speakers(self, layout: av.AudioLayout) -> Arrangement | None:
        if layout.name.endswith(" channels"):
            return Arrangement()
        by_ffmpeg = self._kind == "mov" and self._container.metadata.get("encoder", "").startswith("Lavf")
        return stored_speakers([channel.name for channel in layout.channels], by_ffmpeg)

    @contextmanager
    def _errors(self) -> Iterator[list[str]]:
        """Collect the names of FFmpeg's components that log an error. It survives most damage, and reports it only so.

        The container and each codec log under their names. Errors of a video are not ours.
        """
        av.logging.set_level(av.logging.ERROR)
        av.logging.set_skip_repeated(False)
        names: list[str] = []
        with av.logging.Capture() as lines:
            yield names
        names += [name for _, name, _ in lines]

    def _frames(self) -> Iterator[av.AudioFrame]:
        packets = self._container.demux(self._track)
        begun = self._kind not in _BARE
        while True:
            packet = None
            frames = []
            with self._errors() as errors:
                try:
                    if (packet := next(packets, None)) is not None:
                        frames = packet.decode()
                        errors += ["packet"] if packet.is_corrupt else []
                except av.FFmpegError:
                    errors.append("exception")
            self._view.check()
            # A bare stream may begin in the middle of a frame. PyAV 16 faults the empty packet that ends Opus.
            codec = self._track.codec_context.name if packet is not None and packet.size else None
            self._damaged |= begun and bool({"packet", "exception", self._container.format.name, codec} & {*errors})
            begun |= bool(frames)
            if packet is None:
                return
            yield from frames

    def _pieces(self) -> Iterator[tuple[float | None, np.ndarray]]:
        """Yield the decoded pieces with their time stamps, as those would be without any stretches of another form."""
        done = 0
        for frame in self._all_frames:
            if (frame.sample_rate, frame.layout.nb_channels) != (self.sample_rate, self.channels):
                self._foreign_seconds += frame.samples / frame.sample_rate
                continue
            samples = _samples(frame)
            if self._kind == "mov" and self._track.codec_context.codec.lossy and done < self._promised:
                samples = samples[:, : self._promised - done]  # the rest of this frame is the encoder's padding
            done += frame.samples
            yield None if frame.time is None or self._kind in _BARE else frame.time - self._foreign_seconds, samples

    def blocks(self) -> Iterator[np.ndarray]:
        held = []
        size = 0
        for piece in self._gaps.fill(self._pieces()):
            held.append(piece)
            size += piece.size
            if size >= _BLOCK:
                yield np.hstack(held)
                held = []
                size = 0
        if size:
            yield np.hstack(held)

    def faults(self, frames: int) -> list[str]:
        return [*self._notes, *filter(None, [self._loss(frames)]), *self._gaps.warnings()]

    def _loss(self, frames: int) -> str | None:
        if self._foreign_seconds:
            return f"its form changes on the way, and {left_out(self._foreign_seconds)}"
        slack = _SLACK_SECONDS * self.sample_rate if self._kind == "mov" else 0
        if frames + slack < self._promised:
            return shortfall(frames, self._promised)
        if self._gaps.filled and (self._damaged or self._warning == DAMAGED):
            return "a part of it is damaged or missing; what could be decoded was read"
        return self._warning or (DAMAGED if self._damaged else None)

    def close(self) -> None:
        self._container.close()
